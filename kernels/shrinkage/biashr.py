"""biashr (Sun 2020, section 3.2): controls have a bias from f, and targets have that plus an effect from g."""

from dataclasses import dataclass

import numpy as np

from ..numerics import mixture
from . import normal_means
from .effects import Effects
from .normal_means import NONE, ONE, ZERO, likelihood

_MAX_ROUNDS = 2000


@dataclass(frozen=True)
class Biashr:
    sd: np.ndarray  # of the components of g
    weights: np.ndarray
    control_sd: np.ndarray  # and of f
    control_weights: np.ndarray
    log_likelihood: float
    converged: bool

    def posterior(self, x: np.ndarray, se: np.ndarray) -> np.ndarray:
        joint = np.outer(self.weights, self.control_weights)
        k, m = np.nonzero(joint)
        return normal_means.posterior(x, se, self.sd[k], self.control_sd[m], joint[k, m], NONE)

    def log_likelihood_ratio(self, targets: Effects) -> float:
        """Against g being null, with the same f: the sum in equation 3.30."""
        total = 0.0
        for part in targets.parts():
            matrix, _ = likelihood(part.x, part.se, self.sd, self.control_sd, self.control_weights)
            total += part.weight @ np.log(self.weights @ matrix / np.maximum(matrix[0], 1e-300))
        return total


def _even(count: int) -> np.ndarray:
    return np.full(count, 1 / count)


def fit(
    targets: Effects,
    controls: Effects,
    null_weight: float,
    control_null_weight: float,
    threads: int,
    start: np.ndarray | None = None,
) -> Biashr:
    """Alternate between g and f, from f fitted to the controls, until each is optimal given the other."""
    sd, control_sd = targets.grid(), controls.grid()
    penalty = mixture.null_penalty(len(sd), null_weight)
    control_penalty = mixture.null_penalty(len(control_sd), control_null_weight)
    target_stages, control_stages = targets.stages(), controls.stages()
    g, f = _even(len(sd)), start
    for stage in range(max(len(target_stages), len(control_stages))):
        some, background = target_stages[-stage], control_stages[-stage]
        fixed = mixture.kept(background.chunks(likelihood, control_sd, ZERO, ONE), len(control_sd))
        if f is None:
            f = mixture.solve(fixed, _even(len(control_sd)), control_penalty, threads).weights
        for _ in range(_MAX_ROUNDS):
            effect = mixture.solve(some.chunks(likelihood, sd, control_sd, f), g, penalty, threads)
            g = effect.weights
            bias = mixture.solve(
                [*fixed, *some.chunks(likelihood, control_sd, sd, g)], f, control_penalty, threads
            )
            f = bias.weights
            if bias.steps == 0:
                break
    converged = bias.steps == 0 and effect.converged and bias.converged
    return Biashr(sd, g, control_sd, np.asarray(f), bias.log_likelihood, converged)
