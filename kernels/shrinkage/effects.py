"""Estimates with standard errors, as the empirical Bayes methods see them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...support.errors import DuckfdrError
from ..numerics.mixture import CHUNK, Chunk
from .moderation import with_t_noise, z_over_t

MAX_GRID = 200
_THINNED = 16_384


@dataclass(frozen=True)
class Effects:
    """Rows in order of |z|, so that sums do not depend on the order of the input."""

    x: np.ndarray
    se: np.ndarray
    weight: np.ndarray
    df: np.ndarray | None = None  # with it, the noise is t

    def _take(self, rows: np.ndarray | slice, weight: np.ndarray) -> "Effects":
        return Effects(self.x[rows], self.se[rows], weight, None if self.df is None else self.df[rows])

    @classmethod
    def of(cls, x: np.ndarray, se: np.ndarray, df: np.ndarray | None = None) -> "Effects":
        size = np.abs(x / se)
        order = np.argsort(size)
        tied = np.flatnonzero(np.diff(size[order]) == 0)
        tied = np.union1d(tied, tied + 1)
        rows = order[tied]
        order[tied] = rows[np.lexsort([key[rows] for key in (df, x, se, size) if key is not None])]
        return cls(x[order], se[order], np.ones(len(x)), None if df is None else df[order])

    def z(self) -> np.ndarray:
        """With df, the z that has the tail of each row's t."""
        t = self.x / self.se
        return t if self.df is None else t * z_over_t(t, self.df)

    def stages(self) -> list["Effects"]:
        """Many rows are first stood in for by a few, to find a starting point: the extremes, and every k-th."""
        if len(self.x) <= 3 * _THINNED:
            return [self]
        bulk = len(self.x) - _THINNED // 4
        rows = np.append(
            ((np.arange(_THINNED) + 0.5) * bulk / _THINNED).astype(int), np.arange(bulk, len(self.x))
        )
        return [self._take(rows, np.where(rows < bulk, bulk / _THINNED, 1.0)), self]

    def parts(self) -> list["Effects"]:
        cuts = (slice(start, start + CHUNK) for start in range(0, len(self.x), CHUNK))
        return [self._take(cut, self.weight[cut]) for cut in cuts]

    def chunks(
        self, likelihood: Callable[..., tuple[np.ndarray, np.ndarray]], *args: object
    ) -> list[Callable[[], Chunk]]:
        """For the solver, given a function of x, se and `args` that returns the matrix and its log scales."""

        def make(part: Effects) -> Chunk:
            if part.df is None:
                matrix, log_scale = likelihood(part.x, part.se, *args)
            else:
                matrix, log_scale = with_t_noise(
                    lambda x, se: likelihood(x, se, *args), part.x, part.se, part.df
                )
            return Chunk(matrix, part.weight, float(log_scale @ part.weight))

        return [partial(make, part) for part in self.parts()]

    def grid(self) -> np.ndarray:
        """Zero, then the scales of Stephens (2017): from a tenth of the least se to twice the largest effect."""
        smallest = self.se.min() / 10
        excess = np.max(self.x**2 - self.se**2)
        largest = 2 * math.sqrt(excess) if excess > 0 else 8 * smallest
        count = max(0, math.ceil(2 * math.log2(largest / smallest) - 1e-9))
        if count >= MAX_GRID:
            raise DuckfdrError(
                f"the largest effect is {largest / smallest / 20:.0e} times the smallest se, "
                f"which needs more than {MAX_GRID} mixture components; pass beta / se and 1 instead"
            )
        return np.append(0, largest * 2.0 ** (np.arange(-count, 1) / 2))
