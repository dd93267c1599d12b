"""The z-scores of variants that only part of a study measured, as in a meta-analysis.

A variant's own z would rule out a causal variant whose proxy was measured in more people. So its neighbours are
used too. With products x ~ N(R b, R + E), the scores of the effects b are R (R + E)^-1 x, and their covariance is
R (R + E)^-1 R. A variant that lacks no sample keeps its own z.
"""

import numpy as np

from .errors import Errors
from .low_rank import Precision
from .unit_variants import UnitVariants


class Complete:
    """Where no variant lacks a sample."""

    def __init__(self, variants: UnitVariants) -> None:
        self.correlations = variants.correlations
        self.information = np.ones(len(variants))
        self.filled = np.zeros(len(variants))

    def z(self, products: np.ndarray) -> np.ndarray:
        return products


class Incomplete:
    def __init__(self, units: np.ndarray, errors: Errors) -> None:
        # R is the panel's LD with each variant's slack made unique to it. Unshrunk, a few samples would seem to
        # predict every variant.
        self._unique = errors.slack / (1 + errors.slack)
        self._common = units * np.sqrt(1 - self._unique)[:, None]
        # Variants may lack the same people or different ones. E is the sum of both cases, which errs on the wide side.
        same_people = units * np.sqrt(errors.missing)[:, None]
        self._inverse = Precision(np.hstack([self._common, same_people]), self._unique + errors.missing)

        solved = self._inverse.times(self._common)
        # The variance of each score, as a share of what the whole study would give.
        self.information = (
            np.vecdot(self._common @ (self._common.T @ solved), self._common)
            + 2 * self._unique * np.vecdot(solved, self._common)
            + self._unique**2 * self._inverse.diagonal
        )
        # The share of what a variant lacked that its neighbours made up.
        alone = 1 / (1 + errors.missing)
        self.filled = np.clip((self.information - alone) / np.maximum(1 - alone, 1e-12), 0, 1)

    def z(self, products: np.ndarray) -> np.ndarray:
        solved = self._inverse.times(products)
        scores = self._common @ (self._common.T @ solved) + self._unique * solved
        return scores / np.sqrt(self.information)

    def correlations(self, variant: int) -> np.ndarray:
        """Of those z with one variant's."""
        column = self._common @ self._common[variant]
        column[variant] = 1
        return self.z(column) / np.sqrt(self.information[variant])
