"""The single effect regression (Wang et al. 2020): which variant has one effect, given their z-scores.

With unit variants, a prior variance V enters only as the shrinkage w = V / (V + noise). A variant's log Bayes
factor is then (log(1 - w) + w z^2) / 2, and w maximises the mean of the Bayes factors.
"""

import math

import numpy as np

from ..numerics.exp import exp
from ..numerics.jit import inner_kernel, lean_kernel, lean_summing_kernel

# While w is sought, values of z^2 / 2 below _BINS / _BINS_PER_UNIT are pooled, which moves it by under 0.3%.
_BINS = 64
_BINS_PER_UNIT = 8
_MOST_SHRINKAGE = 1 - 1e-12
_MOST_STEPS = 100
_LONGEST_NEWTON_STEP = 0.1  # further out, it could jump to another maximum
_STEEPEST_FOR_NEWTON = 0.9  # the step is divided by 1 - slope


def workspace_for(variants: int) -> np.ndarray:
    return np.empty((2, variants + _BINS))


@inner_kernel
def _pool(z: np.ndarray, values: np.ndarray, counts: np.ndarray) -> tuple[int, float]:
    """Fill in values of z^2 / 2 and how many variants have each. Returns their number and the largest."""
    for b in range(_BINS):
        values[b] = 0.0
        counts[b] = 0.0
    used = _BINS
    top = 0.0
    for v in range(len(z)):
        half_square = z[v] * z[v] / 2
        top = max(top, half_square)
        if half_square < _BINS / _BINS_PER_UNIT:
            pooled = np.uint32(half_square * _BINS_PER_UNIT)
            values[pooled] += half_square
            counts[pooled] += 1
        else:
            values[used] = half_square
            counts[used] = 1
            used += 1
    for b in range(_BINS):
        values[b] /= max(counts[b], 1.0)
    return used, top


@lean_summing_kernel
def _tilted(values: np.ndarray, counts: np.ndarray, top: float, w: float) -> tuple[float, float, float]:
    """The log of the Bayes factors' sum at w, and the posterior mean and variance of z^2 / 2."""
    mass = 0.0
    first_moment = 0.0
    second_moment = 0.0
    for k in range(len(values)):
        weight = counts[k] * exp(w * (values[k] - top))
        mass += weight
        first_moment += weight * values[k]
        second_moment += weight * values[k] ** 2
    mean = first_moment / mass
    return math.log1p(-w) / 2 + w * top + math.log(mass), mean, second_moment / mass - mean * mean


@inner_kernel
def _climb(values: np.ndarray, counts: np.ndarray, top: float, w: float) -> tuple[float, float]:
    """The nearest maximum and its height. At one, w = 1 - 1 / E(z^2); Newton's method speeds that iteration."""
    height = 0.0
    for _ in range(_MOST_STEPS):
        height, mean, variance = _tilted(values, counts, top, w)
        step = 1 - 1 / max(2 * mean, 1e-300) - w
        slope = variance / max(2 * mean * mean, 1e-300)
        if slope < _STEEPEST_FOR_NEWTON and abs(step) < _LONGEST_NEWTON_STEP:
            step = max(-_LONGEST_NEWTON_STEP, min(step / (1 - slope), _LONGEST_NEWTON_STEP))
        moved = max(0.0, min(w + step, _MOST_SHRINKAGE))
        if abs(moved - w) <= 1e-7 * (1 - w):
            break
        w = moved
    return w, height


@lean_summing_kernel
def _total(values: np.ndarray) -> float:
    total = 0.0
    for v in range(len(values)):
        total += values[v]
    return total


@lean_kernel
def fit_single_effect(
    z: np.ndarray, least_log_bf: float, alpha: np.ndarray, workspace: np.ndarray
) -> tuple[float, float]:
    """Fill in each variant's chance. Returns w and the log Bayes factor; both are 0 unless that beats the least."""
    used, top = _pool(z, workspace[0], workspace[1])
    values = workspace[0, :used]
    counts = workspace[1, :used]
    # Many weak variants and one strong one can each make a maximum, so the search starts from both ends.
    best_for_top = min(1 - 1 / max(2 * top, 1.0), _MOST_SHRINKAGE)
    low, low_height = _climb(values, counts, top, 0.0)
    high, high_height = _climb(values, counts, top, best_for_top)
    w = high if high_height > low_height else low
    for v in range(len(z)):
        alpha[v] = exp(w * (z[v] * z[v] / 2 - top))
    mass = _total(alpha)
    log_bf = math.log1p(-w) / 2 + w * top + math.log(mass / len(z))
    if not log_bf > least_log_bf:
        for v in range(len(z)):
            alpha[v] = 1 / len(z)
        return 0.0, 0.0
    for v in range(len(z)):
        alpha[v] *= 1 / mass
    return w, log_bf
