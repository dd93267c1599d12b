"""Adaptive shrinkage (Stephens 2017): effects come from a mixture that is unimodal at zero."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..numerics import mixture
from . import normal_means, uniform_means
from .effects import Effects
from .moderation import scale_mixture
from .normal_means import NONE, ONE, ZERO

MIXTURES = ("normal", "uniform", "halfuniform")


@dataclass(frozen=True)
class Ash:
    """Normal components have `sd`; uniform ones have `lower` and `upper`. The first is the null."""

    solution: mixture.Solution
    sd: np.ndarray | None = None
    lower: np.ndarray | None = None
    upper: np.ndarray | None = None

    @property
    def converged(self) -> bool:
        return self.solution.converged

    def _halves(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The uniform components in use, cut at zero."""
        assert self.lower is not None and self.upper is not None
        lower, upper, weights = self.lower[1:], self.upper[1:], self.solution.weights
        shares = [weights[:1], weights[1:] * -lower / (upper - lower), weights[1:] * upper / (upper - lower)]
        columns = (
            np.concatenate([[0], lower, 0 * upper]),
            np.concatenate([[0], 0 * lower, upper]),
            np.concatenate(shares),
        )
        return columns[0][columns[2] > 0], columns[1][columns[2] > 0], columns[2][columns[2] > 0]

    def posterior(self, x: np.ndarray, se: np.ndarray) -> np.ndarray:
        if self.sd is None:
            return uniform_means.posterior(x, se, *self._halves())
        used = self.solution.weights > 0
        return normal_means.posterior(
            x, se, self.sd[used], 0 * self.sd[used], self.solution.weights[used], NONE
        )

    def log_marginal(self, x: np.ndarray, se: np.ndarray) -> np.ndarray:
        if self.sd is None:
            assert self.lower is not None and self.upper is not None
            matrix, log_scale = uniform_means.likelihood(x, se, self.lower, self.upper)
        else:
            matrix, log_scale = normal_means.likelihood(x, se, self.sd, ZERO, ONE)
        return np.log(np.maximum(self.solution.weights @ matrix, 1e-300)) + log_scale

    def t_marginal_cdf(self, x: np.ndarray, se: np.ndarray, df: np.ndarray) -> np.ndarray:
        terms = [
            np.exp(log_weight) * self.marginal_cdf(x, se * factor) for factor, log_weight in scale_mixture(df)
        ]
        return np.minimum(np.sum(terms, axis=0), 1)

    def marginal_cdf(self, x: np.ndarray, se: np.ndarray) -> np.ndarray:
        """Equations 2.8 to 2.11 of Sun (2020)."""
        from scipy.special import ndtr

        if self.sd is not None:
            terms = [w * ndtr(x / np.hypot(se, sd)) for sd, w in zip(self.sd, self.solution.weights) if w > 0]
            return np.minimum(sum(terms), 1)

        def integral(u: np.ndarray) -> np.ndarray:
            return u * ndtr(u) + np.exp(-u * u / 2) / np.sqrt(2 * np.pi)

        total = np.zeros(len(x))
        for lower, upper, weight in zip(*self._halves()):
            centre, half = (x - (lower + upper) / 2) / se, np.maximum((upper - lower) / 2 / se, 1e-5)
            tail = (integral(half - np.abs(centre)) - integral(-half - np.abs(centre))) / (2 * half)
            total += weight * np.where(centre < 0, tail, 1 - tail)
        return np.clip(total, 0, 1)


def fit(effects: Effects, kind: str, null_weight: float, threads: int) -> Ash:
    grid = effects.grid()
    likelihood: Callable[..., tuple]
    if kind == "normal":
        components, likelihood, extra = {"sd": grid}, normal_means.likelihood, [ZERO, ONE]
    else:
        zeros = np.zeros(len(grid) - 1)
        sides = (
            (0 - grid, grid) if kind == "uniform" else (np.append(0 - grid, zeros), np.r_[0, zeros, grid[1:]])
        )
        components, likelihood, extra = {"lower": sides[0], "upper": sides[1]}, uniform_means.likelihood, []
    count = len(next(iter(components.values())))
    weights, penalty = np.full(count, 1 / count), mixture.null_penalty(count, null_weight)
    for stage in effects.stages():
        solution = mixture.solve(
            stage.chunks(likelihood, *components.values(), *extra), weights, penalty, threads
        )
        weights = solution.weights
    return Ash(solution, **components)
