"""The 'bounds' algorithm: the two-layer index of Zhang et al. (2012), extended to calls of 0, 1 and 2.

A call is [g >= 1] + [g = 2]. Variants with the same two counts in each half of the samples share the
bounds of the paper's equations 1 and 2, summed over both indicators. Quarters give the second layer.
"""

import math
from typing import NamedTuple

import numpy as np

from ..numerics.jit import kernel, summing_kernel
from ..scan.design import distinct


class _Layer(NamedTuple):
    edges: np.ndarray  # of its parts of the samples
    counts: np.ndarray  # per entry, part and indicator
    shortest: np.ndarray  # the least length among an entry's variants; zero if it has no bound
    starts: np.ndarray  # of an entry's children: entries of the second layer, or variants


@kernel
def _sum_smallest(values: np.ndarray, edges: np.ndarray, sums: np.ndarray) -> None:
    for part in range(len(edges) - 1):
        for i, value in enumerate(np.sort(values[edges[part] : edges[part + 1]])):
            sums[part, i + 1] = sums[part, i] + value


@kernel
def _bound(edges: np.ndarray, counts: np.ndarray, sums: np.ndarray) -> float:
    low = high = 0.0
    for part in range(len(counts)):
        size = edges[part + 1] - edges[part]
        for indicator in range(2):
            count = counts[part, indicator]
            low += sums[part, count]
            high += sums[part, size] - sums[part, size - count]
    return max(high, -low)


@summing_kernel
def _test(variants: np.ndarray, first: int, last: int, values: np.ndarray) -> float:
    best = np.float32(0)
    for v in range(first, last):
        r = np.float32(0)
        for i in range(len(values)):
            r += variants[v, i] * values[i]
        best = max(best, abs(r))
    return float(best)


@kernel
def _maxima(
    outer: _Layer, inner: _Layer, variants: np.ndarray, resamples: np.ndarray, floor: float, ceiling: float
) -> tuple[np.ndarray, int]:
    samples, count = resamples.shape
    halves, quarters = np.zeros((2, samples + 1)), np.zeros((4, samples + 1))
    out, bounds, tests = np.empty(count, np.float32), np.empty(len(outer.counts)), 0
    for k in range(count):
        values, best = resamples[:, k].copy(), 0.0
        _sum_smallest(values, outer.edges, halves)
        _sum_smallest(values, inner.edges, quarters)
        for a in range(len(bounds)):
            shortest = outer.shortest[a]
            bounds[a] = _bound(outer.edges, outer.counts[a], halves) / shortest if shortest else math.inf
        for a in np.argsort(-bounds):
            if bounds[a] < max(best, floor) or best > ceiling:
                break
            for b in range(outer.starts[a], outer.starts[a + 1]):
                if _bound(inner.edges, inner.counts[b], quarters) >= max(best, floor) * inner.shortest[b]:
                    best = max(best, _test(variants, inner.starts[b], inner.starts[b + 1], values))
                    tests += inner.starts[b + 1] - inner.starts[b]
        out[k] = best
    return out, tests


def _changes(keys: np.ndarray) -> np.ndarray:
    """Where each run of equal rows starts."""
    return np.flatnonzero(np.append(True, (keys[1:] != keys[:-1]).any(axis=1)))


class Bounds:
    def __init__(self, calls: np.ndarray, mean: np.ndarray, length: np.ndarray) -> None:
        calls, mean, length = distinct(calls, mean, length)
        edges = np.arange(5) * calls.shape[1] // 4
        parts = np.split(np.stack([calls >= 1, calls == 2], axis=1), edges[1:-1], axis=2)
        quarters = np.stack([part.sum(axis=2) for part in parts], axis=1)
        # A mean-imputed call has no place in the counts, so those variants share one entry without a bound.
        imputed = (calls < 0).any(axis=1)
        quarters[imputed] = 0
        halves = quarters[:, 0::2] + quarters[:, 1::2]
        keys = np.column_stack([halves.reshape(-1, 4), quarters.reshape(-1, 8)])
        order = np.lexsort(keys.T[::-1])
        shortest = np.where(imputed, 0, length)[order]
        outer, inner = _changes(keys[order, :4]), _changes(keys[order])
        children = np.append(np.searchsorted(inner, outer), len(inner))
        self._outer = _Layer(
            edges[::2].copy(), halves[order[outer]], np.minimum.reduceat(shortest, outer), children
        )
        self._inner = _Layer(
            edges, quarters[order[inner]], np.minimum.reduceat(shortest, inner), np.append(inner, len(order))
        )
        standardized = np.where(calls < 0, 0, calls - mean[:, None]) / length[:, None]
        self._variants = standardized[order].astype(np.float32)

    def search(self, resamples: np.ndarray, floor: float, ceiling: float) -> tuple[np.ndarray, float]:
        """The maxima, and the share of tests of distinct variants that were skipped."""
        best, tests = _maxima(self._outer, self._inner, self._variants, resamples, floor, ceiling)
        return best, 1 - tests / (len(self._variants) * len(best))

    def maxima(self, resamples: np.ndarray, floor: float, ceiling: float) -> np.ndarray:
        return self.search(resamples, floor, ceiling)[0]
