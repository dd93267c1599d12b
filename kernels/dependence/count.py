"""The RankCover statistic (Rudra 2015, equation 2.4): grid points within a disc of some (i, ranks[i]).

A disc is its half-width at each offset from -radius to radius. Counts are n^2 times the statistic.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..numerics.jit import kernel
from ..numerics.lanes import popcount, set_bits

METRICS = ("manhattan", "euclidean")
MAX_BITS = 4096  # up to this n, stamping discs on a grid of bits beats merging intervals


class Disc(NamedTuple):
    widths: np.ndarray
    stamps: np.ndarray  # the disc as bits: by shift within a word, word, and row. Empty beyond MAX_BITS


@lru_cache(256)
def disc(n: int, metric: str) -> Disc:
    radius = math.isqrt(n) if metric == "euclidean" else int(math.sqrt(math.pi * n / 2))
    offsets = range(-radius, radius + 1)
    widths = np.array([math.isqrt(n - d * d) if metric == "euclidean" else radius - abs(d) for d in offsets])
    if n > MAX_BITS:
        return Disc(widths, np.empty((0, 0, 0), np.uint64))
    words, rows = (2 * radius + 127) // 64, -(-len(widths) // 8) * 8  # whole vectors
    column = np.arange(64 * words) - radius - np.arange(64)[:, None, None]
    inside = np.abs(column) <= np.append(widths, np.full(rows - len(widths), -1))[:, None]
    stamps = np.packbits(inside, axis=2, bitorder="little").view("<u8")
    return Disc(widths, np.ascontiguousarray(stamps.transpose(0, 2, 1)))


@kernel
def new_grid(n: int, shape: Disc) -> np.ndarray:
    _, words, rows = shape.stamps.shape
    return np.empty((n // 64 + words if words else 0, n + rows), np.uint64)


@kernel
def _count_bits(ranks: np.ndarray, stamps: np.ndarray, grid: np.ndarray) -> int:
    flat, cells = grid.reshape(-1), stamps.reshape(-1)
    _, words, rows = stamps.shape
    flat[:] = 0
    # Points a disc apart follow each other, since a load that overlaps a recent store stalls.
    for first in range(rows):
        for i in range(first, len(ranks), rows):
            for w in range(words):
                to, origin = ((ranks[i] >> 6) + w) * grid.shape[1] + i, ((ranks[i] & 63) * words + w) * rows
                for k in range(0, rows, 8):
                    set_bits(flat, to + k, cells, origin + k)
    total = 0
    for k in range(len(flat)):
        total += popcount(flat[k])
    return total


@kernel
def count_rows(ranks: np.ndarray, widths: np.ndarray, first: int, last: int) -> int:
    """The covered points of grid rows first to last, each a union of intervals, in memory of order sqrt(n)."""
    n, radius = len(ranks), len(widths) // 2
    centres, owners = np.empty(len(widths), np.int64), np.empty(len(widths), np.int64)
    reach, held, total = np.empty(len(widths), np.int64), 0, 0
    for row in range(first - 2 * radius, last):
        # The points within reach of this row stay sorted by their centres.
        leaving, entering = row - radius - 1, row + radius
        if max(0, first - radius) <= leaving < n:
            held -= 1
            for k in range(np.searchsorted(centres[:held], ranks[leaving]), held):
                centres[k], owners[k] = centres[k + 1], owners[k + 1]
        if 0 <= entering < n:
            at = np.searchsorted(centres[:held], ranks[entering])
            for k in range(held, at, -1):
                centres[k], owners[k] = centres[k - 1], owners[k - 1]
            centres[at], owners[at], held = ranks[entering], entering, held + 1
        if row < first or not held:
            continue
        # Between two centres, what is bare lies beyond every earlier interval and before every later one.
        right = -n - radius
        for k in range(held):
            right = max(right, centres[k] + widths[np.uint64(owners[k] - row + radius)])
            reach[k] = right
        left = right + 1
        for k in range(held - 1, -1, -1):
            total -= max(0, left - reach[k] - 1)
            left = min(left, centres[k] - widths[np.uint64(owners[k] - row + radius)])
        total += right - left + 1
    return total


@kernel
def count(ranks: np.ndarray, shape: Disc, grid: np.ndarray) -> int:
    """`ranks` is a permutation of 0 to n - 1, and `grid` is scratch space from `new_grid`."""
    if len(grid):
        return _count_bits(ranks, shape.stamps, grid)
    radius = len(shape.widths) // 2
    return count_rows(ranks, shape.widths, -radius, len(ranks) + radius)


@kernel
def _covered_chance(n: int, widths: np.ndarray, i: int, j: int) -> float:
    """Equation 2.7. Taken from the widest row outwards, each row's columns lie within those before."""
    radius, bare, rows = len(widths) // 2, 1.0, 0
    for step in range(len(widths)):
        offset = (step + 1) // 2 * (1 if step % 2 else -1)
        if 0 <= i + offset < n:
            width = widths[radius + offset]
            columns = max(0, min(j + width, n - 1) - max(j - width, 0) + 1)
            bare *= max(0, n - rows - columns) / (n - rows)
            rows += 1
    return 1 - bare


@kernel
def expected_count(n: int, widths: np.ndarray) -> float:
    """The null mean. It is exact up to a radius of 63; beyond, the corners are sampled, to 1e-4 sd."""
    radius = len(widths) // 2
    places = np.arange(-radius, min(radius, (n - 1) // 2) + 1)
    # Each place stands for its mirror image too, and the last for the whole interior.
    times = np.full(len(places), 2.0)
    times[-1] = n - 2 * places[-1]
    stride, total = 1 + 2 * (radius // 64), 0.0
    for a in range(len(places)):
        total += (
            times[a]
            * times[-1]
            * _covered_chance(n, widths, places[a], places[-1])
            * (1 + (a < len(places) - 1))
        )
    for a in range(0, len(places) - 1, stride):
        for b in range(0, len(places) - 1, stride):
            tall, wide = min(stride, len(places) - 1 - a), min(stride, len(places) - 1 - b)
            total += (
                4 * tall * wide * _covered_chance(n, widths, places[a + tall // 2], places[b + wide // 2])
            )
    return total
