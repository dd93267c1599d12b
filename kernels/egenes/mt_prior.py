"""The prior on configurations: the sets of tissues in which an eQTL is active."""

from collections.abc import Callable

import numpy as np
from scipy import special

from .mt_configurations import bits

KINDS = ("unstructured", "per_tissue", "independent")
# A fraction of a gene in each configuration keeps a fit of hundreds of them from ruling most out.
_SMOOTHING = 0.05
_LOG_ODDS = (-20.0, 20.0)
Slope = Callable[[np.ndarray], np.ndarray]  # takes a gradient back to the parameters


class Prior:
    """Configuration probabilities from free parameters, with the penalty that favours the null."""

    def __init__(self, kind: str, tissues: int, null_weight: float, doubts: bool = False) -> None:
        """With `doubts`, each tissue also has an imagined gene whose eQTL is active only elsewhere.

        That is Laplace's rule of succession. Without it, a few eQTLs can make the fit sure that all are active there.
        Every kind of prior is then smoothed too, and otherwise only the unstructured one.
        """
        active = bits(np.arange(1 << tissues), tissues)
        count = active.sum(axis=1)
        self._free = kind == "unstructured" or tissues == 1
        self._weight = null_weight - 1
        # Each row is an imagined gene: one null everywhere, and one known only to be inactive in each tissue.
        self._imagined = np.vstack([count == 0, ~active.T[: tissues * (tissues > 1)]]) * 1.0
        self._doubts = doubts and tissues > 1
        self._elsewhere = (~active.T & (count > 0)) * 1.0
        self._smoothing = _SMOOTHING * ((self._free or doubts) and tissues > 2 and null_weight > 1)
        even = np.where(count, 0.5 / tissues / special.comb(tissues, count), 0.5)
        # The log odds of an active configuration are a sum of parameters, which these rows pick out.
        self._terms = active[1:] * 1.0
        self._offset = np.zeros(len(self._terms))
        if kind == "per_tissue":
            self._terms = np.column_stack([self._terms, count[1:, None] == np.arange(1, tissues + 1)])
            self._offset = np.log(even[1:])
        # On the scale of square roots, all probabilities have about the same curvature, and zero is in reach.
        self.start = np.sqrt(even) if self._free else np.zeros(1 + self._terms.shape[1])
        self.bounds = [(None, None) if self._free else _LOG_ODDS] * len(self.start)

    def __call__(self, x: np.ndarray) -> tuple[np.ndarray, Slope]:
        if self._free:
            return from_roots(x)
        pi0 = special.expit(x[0])
        given = special.softmax(self._offset + self._terms @ x[1:])
        centred = self._terms - given @ self._terms

        def slope(g: np.ndarray) -> np.ndarray:
            return (1 - pi0) * np.append(pi0 * (g[0] - g[1:] @ given), (g[1:] * given) @ centred)

        return np.append(pi0, (1 - pi0) * given), slope

    def penalty(self, prior: np.ndarray) -> tuple[float, np.ndarray]:
        """What is added to the log-likelihood, and its gradient in the probabilities."""
        imagined = np.maximum(self._imagined @ prior, 1e-300)
        given = np.maximum(prior[1:], 1e-300)  # relative to their sum, so that pi0 is left alone
        value = self._weight * np.log(imagined).sum() + self._smoothing * np.log(given / given.sum()).sum()
        gradient = self._weight / imagined @ self._imagined
        gradient[1:] += self._smoothing * (1 / given - len(given) / given.sum())
        if self._doubts:
            elsewhere = np.maximum(self._elsewhere @ prior, 1e-300)
            value += np.log(elsewhere / given.sum()).sum()
            gradient += 1 / elsewhere @ self._elsewhere
            gradient[1:] -= len(elsewhere) / given.sum()
        return value, gradient

    def score(self, bf: np.ndarray, prior: np.ndarray) -> tuple[float, np.ndarray]:
        """The penalised log-likelihood, and its gradient in the probabilities."""
        density = np.maximum(bf @ prior, 1e-300)
        value, gradient = self.penalty(prior)
        return np.log(density).sum() + value, (1 / density) @ bf + gradient


def from_roots(x: np.ndarray) -> tuple[np.ndarray, Slope]:
    """Probabilities in proportion to the squares of x."""
    chances = x**2 / (x @ x)
    return chances, lambda g: 2 * x * (g - g @ chances) / (x @ x)
