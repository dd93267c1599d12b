"""cashr (Sun 2020, section 4.3.3): ash under correlated noise.

The authors alternate between pi and omega, which crawls where the two can explain the same spread.
Here pi is profiled out by the mixture solver, and omega takes Newton steps on what remains.

With estimated errors, the noise is the correlated z over an independent chi, as a t is a normal z over one.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ...support.threads import parallel_sum
from ..numerics import mixture
from . import ecn, normal_means
from .effects import Effects
from .moderation import Noise, student, with_t_noise
from .normal_means import ONE, ZERO

# With estimated errors, no component is narrower than this many times the error of the most precise rows. Narrower
# ones can stand in for the noise, and in some small experiments the fit then gives most rows an effect.
LEAST_SD = 3
_PRECISE = 0.05  # a quantile of the errors. In small experiments it is about 0.6 of their median
_NOISE_LIMIT = 10  # a |z| beyond this is no noise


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

    def log_marginal(self, x: np.ndarray, se: np.ndarray) -> np.ndarray:
        used = self.solution.weights > 0
        matrix, log_scale = normal_means.correlated_likelihood(x, se, self.sd[used], self.omega)
        with np.errstate(divide="ignore"):
            return np.log(self.solution.weights[used] @ matrix) + log_scale


class _Terms(NamedTuple):
    """The likelihood of some rows is (1, omega) times these."""

    values: np.ndarray  # by component, order and row
    weight: np.ndarray
    log_scale: float


def _normal_terms(sd: np.ndarray, x: np.ndarray, se: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    plain, log_scale = normal_means.likelihood(x, se, sd, ZERO, ONE)
    values = np.empty((len(sd), ecn.ORDER + 1, len(x)))
    for k in range(len(sd)):
        normal_means.hermite_terms(x, se, sd[k], plain[k], values[k])
    return values, log_scale


def _terms(sd: np.ndarray, part: Effects, noise: Noise = student) -> _Terms:
    if part.df is None:
        values, log_scale = _normal_terms(sd, part.x, part.se)
    else:
        values, log_scale = with_t_noise(partial(_normal_terms, sd), part.x, part.se, part.df, noise)
    return _Terms(values, part.weight, float(log_scale @ part.weight))


class _Likelihood:
    """Under t noise the terms take dozens of passes to make, so they are kept if they fit in memory."""

    def __init__(self, effects: Effects, sd: np.ndarray, noise: Noise) -> None:
        self._effects = effects
        self._sd = sd
        makers = [partial(_terms, sd, part, noise) for part in effects.parts()]
        self._t_terms = [] if effects.df is None else mixture.kept(makers, len(sd) * (ecn.ORDER + 1))

    def chunks(self, omega: np.ndarray) -> Sequence[Callable[[], mixture.Chunk]]:
        if not self._t_terms:
            return self._effects.chunks(normal_means.correlated_likelihood, self._sd, omega)

        def chunk(make: Callable[[], _Terms]) -> mixture.Chunk:
            terms = make()
            return mixture.Chunk(
                np.maximum(np.append(1, omega) @ terms.values, 0), terms.weight, terms.log_scale
            )

        return [partial(chunk, make) for make in self._t_terms]

    def terms(self, used: np.ndarray) -> Sequence[Callable[[], _Terms]]:
        """Of some components, in new arrays."""
        if not self._t_terms:
            return [partial(_terms, self._sd[used], part) for part in self._effects.parts()]

        def select(make: Callable[[], _Terms]) -> _Terms:
            terms = make()
            return terms._replace(values=terms.values[used])

        return [partial(select, make) for make in self._t_terms]


def _derivatives(
    weights: np.ndarray, omega: np.ndarray, make: Callable[[], _Terms]
) -> tuple[np.ndarray, np.ndarray]:
    """The gradient and negative Hessian in the weights, then omega."""
    terms, weight, _ = make()
    count = len(weights)
    densities = np.append(1, omega) @ terms
    if (densities < 0).any():
        terms *= densities[:, None] > 0
    densities = np.maximum(densities, 0)
    columns = np.vstack([densities, np.tensordot(weights, terms, 1)[1:]])
    _, gradient, hessian = mixture.moments(columns, weight, np.append(weights, np.zeros(ecn.ORDER)))
    mixed = (terms @ (weight / np.maximum(weights @ densities, 1e-100)))[:, 1:]
    hessian[:count, count:] -= mixed
    hessian[count:, :count] -= mixed.T
    return gradient, hessian


def _profile(
    likelihood: _Likelihood, penalty: np.ndarray, threads: int, omega: np.ndarray, start: np.ndarray
) -> ecn.Point:
    solution = mixture.solve(likelihood.chunks(omega), start, penalty, threads)
    used = solution.weights > 0
    weights = solution.weights[used]
    count = int(used.sum())

    def model() -> tuple[np.ndarray, np.ndarray]:
        gradient, hessian = parallel_sum(
            partial(_derivatives, weights, omega), likelihood.terms(used), threads
        )
        hessian[:count, :count] += np.diag(penalty[used] / weights**2)
        # As omega moves, the weights follow within the simplex, which takes curvature away.
        moves = np.vstack([-np.ones(count - 1), np.eye(count - 1)])
        coupling = moves.T @ hessian[:count, count:]
        own = moves.T @ hessian[:count, :count] @ moves
        return gradient[count:], hessian[count:, count:] - coupling.T @ np.linalg.lstsq(own, coupling, 1e-13)[
            0
        ]

    bonus = penalty[0] * math.log(solution.weights[0]) if penalty[0] else 0.0
    return ecn.Point(omega, solution.log_likelihood + bonus, model, solution)


def _grid(effects: Effects) -> np.ndarray:
    sd = effects.grid()
    if effects.df is None:
        return sd
    least = LEAST_SD * np.quantile(effects.se, _PRECISE)
    return np.append(0, sd[sd >= least] if sd[-1] >= least else least)


def _all_noise(effects: Effects, threads: int) -> np.ndarray:
    """The problem is not convex. Like the authors, start from all rows being noise, bar those that cannot be."""
    z = effects.z()
    near = np.abs(z) < _NOISE_LIMIT
    if not near.any():
        return np.zeros(ecn.ORDER)
    return ecn.fit(Effects(z[near], np.ones(near.sum()), effects.weight[near]), threads)[0].omega


def fit(effects: Effects, null_weight: float, threads: int, noise: Noise = student) -> Cashr:
    sd = _grid(effects)
    stages = effects.stages()
    penalty = mixture.null_penalty(len(sd), null_weight)
    weights = np.full(len(sd), 1 / len(sd))
    omega = _all_noise(stages[0], threads)
    for stage in stages:
        profile = partial(_profile, _Likelihood(stage, sd, noise), penalty, threads)
        point, converged = ecn.maximize(
            lambda omega, last, profile=profile: profile(omega, last.state.weights),  # type: ignore[misc]
            profile(omega, weights),
        )
        omega = point.omega
        weights = point.state.weights
    return Cashr(point.state, sd, omega, point.objective, converged and point.state.converged)
