"""The conditional lfdr (Gao 2019, section 4.2): z in two studies is a mixture of four bivariate normals.

The components are null in both, an effect in the auxiliary study only, in the primary only, and in both.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from ..numerics import mixture
from ..numerics.exp import exp
from ..numerics.jit import kernel

_ROWS = 1 << 18
_EXACT_ROWS = 100_000
_CELLS, _REACH = 64, 8  # per unit of z, and how far out; rounding adds 2e-5 to the variance
# An effect much smaller than the noise cannot be told from none, and opens a ridge that calls everything.
_VARIANCE = (math.log(0.5), math.log(1e8))
_CORRELATION = (-3.0, 3.0)


@kernel
def _densities(a: np.ndarray, b: np.ndarray, covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Components by rows, relative to each row's largest; and the log of that."""
    out, top = np.empty((4, len(a))), np.full(len(a), -math.inf)
    for k in range(4):
        first, second, shared = covariances[k]
        determinant = first * second - shared * shared
        scale, constant = 0.5 / determinant, -math.log(2 * math.pi) - math.log(determinant) / 2
        for j in range(len(a)):
            out[k, j] = constant - scale * (second * a[j] ** 2 - 2 * shared * a[j] * b[j] + first * b[j] ** 2)
            top[j] = max(top[j], out[k, j])
    for k in range(4):
        for j in range(len(a)):
            out[k, j] = exp(out[k, j] - top[j])
    return out, top


@dataclass(frozen=True)
class Fit:
    weights: np.ndarray
    covariances: np.ndarray  # per component: the two variances and the covariance
    log_likelihood: float
    converged: bool

    def lfdr(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        out = np.empty(len(a))
        for start in range(0, len(a), _ROWS):
            rows = slice(start, start + _ROWS)
            terms = (
                self.weights[:, None]
                * _densities(np.nan_to_num(a[rows]), np.nan_to_num(b[rows]), self.covariances)[0]
            )
            out[rows] = (terms[0] + terms[1]) / ((terms[0] + terms[1]) + (terms[2] + terms[3]))
        return np.where(np.isnan(a) | np.isnan(b), np.nan, out)


def _condense(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Distinct points with their counts. Among many rows, the crowded centre is rounded to a grid."""
    side = 2 * _CELLS * _REACH + 1
    counts, exact = np.zeros(side * side), []
    reach = _REACH if np.count_nonzero(~np.isnan(a) & ~np.isnan(b)) > _EXACT_ROWS else 0
    for start in range(0, len(a), _ROWS):
        points = np.array([a[start : start + _ROWS], b[start : start + _ROWS]])
        size = np.abs(points).max(axis=0)
        i, j = np.rint((points[:, size < reach] + _REACH) * _CELLS).astype(np.int64)
        counts += np.bincount(i * side + j, minlength=len(counts))
        exact.append(points[:, size >= reach])
    rest, cells = np.hstack(exact), np.flatnonzero(counts)
    points = np.hstack([np.array(np.divmod(cells, side)) / _CELLS - _REACH, rest[:, np.lexsort(rest)]])
    return points[0].copy(), points[1].copy(), np.append(counts[cells], np.ones(rest.shape[1]))


def _covariances(x: np.ndarray, null_cor: float | None) -> np.ndarray:
    """Positive definite for every x: two log variances, then correlations as their atanh."""
    (one, two), r = np.exp(x[:2]), np.tanh(x[2:])
    variances = np.array([[1, 1], [1, 1 + two], [1 + one, 1], [1 + one, 1 + two]])
    noise = r[0] if null_cor is None else null_cor
    tied = len(r) == 2  # overlapping samples correlate the noise, whichever effects are present
    shared = (
        noise + np.array([0, 0, 0, r[1] * math.sqrt(one * two)])
        if tied
        else np.append(noise, r[1:] * np.sqrt(variances[1:].prod(axis=1)))
    )
    return np.column_stack([variances, shared])


def fit(a: np.ndarray, b: np.ndarray, null_cor: float | None, null_weight: float, free: bool) -> Fit:
    """The mixture solver profiles out the proportions, and L-BFGS finds the covariances."""
    a, b, counts = _condense(a, b)
    # Without a penalty on pi01, the auxiliary study's signals can all be taken for shared ones.
    penalty, weights = (null_weight - 1) * np.array([1, 1 / 3, 0, 0]), np.full(4, 0.25)

    def solve(x: np.ndarray) -> mixture.Solution:
        matrix, top = _densities(a, b, _covariances(x, null_cor))
        return mixture.solve([lambda: mixture.Chunk(matrix, counts, top @ counts)], weights, penalty, 1)

    def at_fixed_weights(x: np.ndarray) -> np.ndarray:
        matrix, top = _densities(a, b, _covariances(x, null_cor))
        return np.log(np.maximum(weights @ matrix, 1e-300)) + top

    def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
        solution = solve(x)
        weights[:] = solution.weights
        slopes = [
            counts @ (at_fixed_weights(x + h) - at_fixed_weights(x - h)) / 2e-5 for h in 1e-5 * np.eye(len(x))
        ]
        return -solution.log_likelihood - penalty @ np.log(np.maximum(weights, 1e-300)), -np.array(slopes)

    near = (np.abs(a) < 4) & (np.abs(b) < 4)
    noise = float(np.clip((a * b)[near] @ counts[near] / max(counts[near].sum(), 1), -0.9, 0.9))
    bounds = [_VARIANCE] * 2 + [_CORRELATION] * (4 if free else 2)
    starts = ([scale, scale, math.atanh(noise), *[0] * (len(bounds) - 3)] for scale in (1.0, 3.0))
    options = {"ftol": 1e-14, "gtol": 1e-4, "maxiter": 300}
    best = min(
        (minimize(loss, x, jac=True, bounds=bounds, options=options) for x in starts), key=lambda r: r.fun
    )
    weights[:] = 0.25
    solution, (low, high) = solve(best.x), np.array(bounds).T
    # A slope this small against the rows' own noise leaves less than 1e-3 of log-likelihood to gain.
    flat = np.abs(np.clip(best.x - best.jac, low, high) - best.x).max() < 0.01 + 1e-4 * math.sqrt(
        counts.sum()
    )
    return Fit(
        solution.weights,
        _covariances(best.x, null_cor),
        solution.log_likelihood,
        bool(flat and solution.converged),
    )
