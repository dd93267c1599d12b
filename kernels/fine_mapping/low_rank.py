"""Covariances of many variants that come from few samples."""

import numpy as np


def fewest_columns(factor: np.ndarray) -> np.ndarray:
    """The same products between rows."""
    if len(factor) >= factor.shape[1]:
        return factor
    return np.transpose(np.linalg.qr(factor.T, mode="r"))


class Precision:
    """The inverse of factor factor' + diag(noise). By Woodbury's identity, it is diag(1 / noise) - part part'."""

    def __init__(self, factor: np.ndarray, noise: np.ndarray) -> None:
        factor = fewest_columns(factor)
        scaled = factor / noise[:, None]
        inner = np.eye(factor.shape[1]) + factor.T @ scaled
        self._part = scaled @ np.linalg.inv(np.linalg.cholesky(inner)).T
        self._noise = noise
        self.diagonal = 1 / noise - np.vecdot(self._part, self._part)

    def times(self, values: np.ndarray) -> np.ndarray:
        """A vector, or columns."""
        return (values.T / self._noise).T - self._part @ (self._part.T @ values)
