"""cashr (Sun 2020, section 4.3.3): ash under correlated noise.

The authors alternate between pi and omega, which crawls where the two can explain the same spread.
Here pi is profiled out by the mixture solver, and omega takes Newton steps on what remains.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...support.threads import parallel_sum
from ..numerics import mixture
from . import ecn, normal_means
from .effects import Effects
from .normal_means import ONE, ZERO


@dataclass(frozen=True)
class Cashr:
    solution: mixture.Solution
    sd: np.ndarray
    omega: np.ndarray
    objective: float
    converged: bool

    def posterior(self, x: np.ndarray, se: np.ndarray) -> np.ndarray:
        used = self.solution.weights > 0
        components = self.sd[used], 0 * self.sd[used], self.solution.weights[used]
        return normal_means.posterior(x, se, *components, self.omega)


def _derivatives(
    sd: np.ndarray, weights: np.ndarray, omega: np.ndarray, part: Effects
) -> tuple[np.ndarray, np.ndarray]:
    """The gradient and negative Hessian in the weights, then omega."""
    plain, _ = normal_means.likelihood(part.x, part.se, sd, ZERO, ONE)
    terms = np.empty((len(sd), ecn.ORDER + 1, len(part.x)))
    for k in range(len(sd)):
        normal_means.hermite_terms(part.x, part.se, sd[k], plain[k], terms[k])
    densities = np.append(1, omega) @ terms
    if (densities < 0).any():
        terms *= densities[:, None] > 0
    densities = np.maximum(densities, 0)
    columns = np.vstack([densities, np.tensordot(weights, terms, 1)[1:]])
    _, gradient, hessian = mixture.moments(columns, part.weight, np.append(weights, np.zeros(ecn.ORDER)))
    mixed = (terms @ (part.weight / np.maximum(weights @ densities, 1e-100)))[:, 1:]
    hessian[: len(sd), len(sd) :] -= mixed
    hessian[len(sd) :, : len(sd)] -= mixed.T
    return gradient, hessian


def _profile(
    effects: Effects, sd: np.ndarray, penalty: np.ndarray, threads: int, omega: np.ndarray, start: np.ndarray
) -> ecn.Point:
    chunks = effects.chunks(normal_means.correlated_likelihood, sd, omega)
    solution = mixture.solve(chunks, start, penalty, threads)
    used = solution.weights > 0
    weights, count = solution.weights[used], int(used.sum())

    def model() -> tuple[np.ndarray, np.ndarray]:
        gradient, hessian = parallel_sum(
            partial(_derivatives, sd[used], weights, omega), effects.parts(), threads
        )
        hessian[:count, :count] += np.diag(penalty[used] / weights**2)
        # As omega moves, the weights follow within the simplex, which takes curvature away.
        moves = np.vstack([-np.ones(count - 1), np.eye(count - 1)])
        coupling, own = moves.T @ hessian[:count, count:], moves.T @ hessian[:count, :count] @ moves
        return gradient[count:], hessian[count:, count:] - coupling.T @ np.linalg.lstsq(own, coupling, 1e-13)[
            0
        ]

    bonus = penalty[0] * math.log(solution.weights[0]) if penalty[0] else 0.0
    return ecn.Point(omega, solution.log_likelihood + bonus, model, solution)


def fit(effects: Effects, null_weight: float, threads: int) -> Cashr:
    sd, stages = effects.grid(), effects.stages()
    weights, penalty = np.full(len(sd), 1 / len(sd)), mixture.null_penalty(len(sd), null_weight)
    # The problem is not convex. Like the authors, start from all rows being noise, bar those that cannot be.
    first = stages[0]
    near = np.abs(first.x) < 10 * first.se
    noise = Effects(first.x[near], first.se[near], first.weight[near])
    omega = ecn.fit(noise, threads)[0].omega if near.any() else np.zeros(ecn.ORDER)
    for stage in stages:
        profile = partial(_profile, stage, sd, penalty, threads)
        point, converged = ecn.maximize(
            lambda omega, last, profile=profile: profile(omega, last.state.weights),  # type: ignore[misc]
            profile(omega, weights),
        )
        omega, weights = point.omega, point.state.weights
    return Cashr(point.state, sd, omega, point.objective, converged and point.state.converged)
