"""The variances' prior in cashr: between limma's inverse chi-square and the log-normal with the same log moments.

cashr reads the shape of the noise from the z-scores. If the variances are log-normal, the moderated t has the wrong
shape, and cashr would take that for narrow noise.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from .moderation import MOST_DF, Node, floored, moderate, scale_mixture, variance_prior

_SHARES = np.linspace(0, 1, 5)
_MOST_ROWS = 20_000  # from which the share is chosen; they settle it to well within a step


class VarianceShape(NamedTuple):
    """The density of the log variance is proportional to inverse_chi_square^(1 - share) * log_normal^share."""

    prior_df: float
    scale: float
    share: float

    def _log_tilt(self, variance: np.ndarray) -> np.ndarray:
        """The log of this density over the inverse chi-square's, up to a constant."""
        half_df = self.prior_df / 2
        log_ratio = np.log(variance / self.scale)
        mean = np.log(half_df) - special.digamma(half_df)
        log_normal = -((log_ratio - mean) ** 2) / (2 * special.zeta(2, half_df))
        inverse_chi_square = -half_df * (log_ratio + np.expm1(-log_ratio))
        return self.share * (log_normal - inverse_chi_square)

    def _tilted(self, se: np.ndarray, df: np.ndarray) -> list[Node]:
        estimated = df < MOST_DF
        return [
            Node(factor, log_weight + np.where(estimated, self._log_tilt((se * factor) ** 2), 0))
            for factor, log_weight in scale_mixture(df)
        ]

    def log_mean_tilt(self, se: np.ndarray, df: np.ndarray) -> np.ndarray:
        return special.logsumexp([node.log_weight for node in self._tilted(se, df)], axis=0)

    def noise(self, se: np.ndarray, df: np.ndarray) -> list[Node]:
        """Each row's posterior for its standard error, from the moderated `se` and `df`."""
        if not self.share:
            return list(scale_mixture(df))
        nodes = self._tilted(se, df)
        log_total = special.logsumexp([node.log_weight for node in nodes], axis=0)
        return [Node(factor, log_weight - log_total) for factor, log_weight in nodes]


def fit_variance_shape(se: np.ndarray, df: np.ndarray) -> VarianceShape:
    """The likeliest share, from errors that are not moderated."""
    prior_df, scale = variance_prior(floored(se) ** 2, df)
    if not prior_df:
        return VarianceShape(prior_df, scale, 0.0)
    rows = np.lexsort([df, se])[:: len(se) // _MOST_ROWS + 1]
    moderated_se, moderated_df = moderate(se, df)

    def log_likelihood(shape: VarianceShape) -> float:
        """For each row, and over that of the inverse chi-square."""
        posterior = shape.log_mean_tilt(moderated_se[rows], moderated_df[rows])
        prior = shape.log_mean_tilt(np.sqrt([scale]), np.array([prior_df]))
        return posterior.mean() - prior[0]

    return max((VarianceShape(prior_df, scale, share) for share in _SHARES), key=log_likelihood)
