"""RankCover's test for heavily tied data, by how much the discs overlap.

Averaged over the ways to break ties, the covered area has a far narrower null than it has without ties, and each
pattern of ties has its own. To second order that area is a constant less the sum of the discs' overlaps in pairs. The
sum is a quadratic statistic, whose first three moments over all permutations are known exactly.
"""

import math
from functools import lru_cache

import numpy as np

from ..numerics.jit import kernel
from .count import disc
from .permutation_moments import cumulants, invariants

_BINS_PER_RADIUS = 4  # ranks nearer than such a bin are taken together, which keeps the matrices small


@lru_cache(256)
def _summed_widths(n: int, metric: str) -> np.ndarray:
    """The share of a disc that lies before each of its rows."""
    widths = 2.0 * disc(n, metric).widths + 1
    return np.append(0, np.cumsum(widths)) / widths.sum()


@kernel
def _bin(values: np.ndarray, order: np.ndarray, width: float, bins: np.ndarray) -> np.ndarray:
    """Fill in each row's bin, and return the ranks at their edges. A tie is never split."""
    edges, count, start, last = np.zeros(len(order) + 1, np.int64), 0, 0, -1
    for end in range(1, len(order) + 1):
        if end == len(order) or values[order[end]] != values[order[start]]:
            place = int((start + end) / 2 / width)
            count += place != last
            for i in range(start, end):
                bins[order[i]] = count - 1
            edges[count], start, last = end, end, place
    return edges[: count + 1]


@kernel
def _cover(row: int, start: int, end: int, summed: np.ndarray) -> float:
    """How much the discs at ranks start to end cover a row of the grid; 1 if they are all that reach it."""
    reach, last = len(summed) // 2 - 1, len(summed) - 1
    return summed[min(max(end - row + reach, 0), last)] - summed[min(max(start - row + reach, 0), last)]


@kernel
def _centred_overlaps(
    edges: np.ndarray, summed: np.ndarray, step: int, density: float
) -> tuple[np.ndarray, np.ndarray]:
    """The mean overlap of a disc in one bin with a disc in another, centred both ways; and the bins' sizes."""
    n, reach, sizes = edges[-1], len(summed) // 2 - 1, (edges[1:] - edges[:-1]).astype(np.float64)
    rows = np.arange((n - 1 + 2 * reach) % step // 2 - reach, n + reach, step)
    covers = np.empty((len(sizes), len(rows)))
    for k, row in enumerate(rows):
        # An overlap counts only where no other disc lies, which is far likelier at the grid's edges.
        usual = _cover(row, 0, n, summed)
        bare = math.exp(-density * usual / 2) * math.sqrt(n * step)
        for a in range(len(sizes)):
            covers[a, k] = (_cover(row, edges[a], edges[a + 1], summed) / sizes[a] - usual / n) * bare
    return covers @ covers.T, sizes


@kernel
def _unusual_at_edge(edges: np.ndarray, width: float) -> float:
    """How many rows without a column's commonest value lie, on average, within a radius of the other's edge."""
    return width * _BINS_PER_RADIUS * (1 - (edges[1:] - edges[:-1]).max() / edges[-1])


@kernel
def _density(edges: np.ndarray, unusual: float) -> float:
    """The discs' density as it sets the weight of an axis's edges, which gives power against a change of spread.

    It is truly pi. But an edge that only a few unusual rows reach has too lumpy a null for a gamma tail, so the
    density is lowered then, and is 0 along an axis of few values.
    """
    return 0.7 * math.pi * min(1.0, unusual / 8) if len(edges) > 12 else 0.0


@kernel
def _unevenness(a: np.ndarray, sizes: np.ndarray) -> float:
    """Of the eigenvalues: 1 if those that are not zero are equal, as for a chi-square distribution."""
    a = a * sizes
    square = a @ a
    return (square * square.T).sum() * (a * a.T).sum() / max((square * a.T).sum() ** 2, 1e-300)


@kernel
def _observe(
    x: np.ndarray, y: np.ndarray, by_x: np.ndarray, by_y: np.ndarray, summed: np.ndarray, width: float
) -> np.ndarray:
    groups, n = x.shape
    out, bin_x, bin_y = np.empty((groups, 26)), np.empty(n, np.int64), np.empty(n, np.int64)
    for g in range(groups):
        x_edges, y_edges = _bin(x[g], by_x[g], width, bin_x), _bin(y[g], by_y[g], width, bin_y)
        unusual_x, unusual_y = _unusual_at_edge(x_edges, width), _unusual_at_edge(y_edges, width)
        across, x_sizes = _centred_overlaps(x_edges, summed, int(width), _density(x_edges, unusual_y))
        down, y_sizes = _centred_overlaps(y_edges, summed, int(width), _density(y_edges, unusual_x))
        table = np.zeros((len(across), len(down)))
        for i in range(n):
            table[bin_x[i], bin_y[i]] += 1
        out[g, 0] = ((across @ table) * (table @ down)).sum()
        invariants(across, x_sizes, out[g, 1:13])
        invariants(down, y_sizes, out[g, 13:25])
        # The margin is from simulations, in which few unusual rows make the far tail heavier than the gamma's.
        margin = 1 + 0.25 / max(min(unusual_x, unusual_y), 2.0)
        out[g, 25] = margin * math.sqrt(_unevenness(across, x_sizes) * _unevenness(down, y_sizes))
    return out


def overlap(x: np.ndarray, y: np.ndarray, by_x: np.ndarray, by_y: np.ndarray, metric: str) -> np.ndarray:
    """For each row of x and y: the overlap's excess over its null mean, its variance and its third cumulant.

    The last is raised so that a gamma distribution also has the right kurtosis, on which the far tail depends.
    """
    n = x.shape[1]
    found = _observe(
        x, y, by_x, by_y, _summed_widths(n, metric), max(1, radius(n, metric) / _BINS_PER_RADIUS)
    )
    mean, variance, third = cumulants(found[:, 1:13], found[:, 13:25], n)
    return np.array([found[:, 0] - mean, variance, third * found[:, 25]])


def radius(n: int, metric: str) -> int:
    return len(disc(n, metric).widths) // 2


@kernel
def tie_size(values: np.ndarray, order: np.ndarray) -> np.ndarray:
    """For each row, how many of its values equal a typical one of them."""
    out = np.zeros(len(values))
    for g in range(len(values)):
        run = 0
        for i in range(order.shape[1]):
            run = run + 1 if i and values[g, order[g, i]] == values[g, order[g, i - 1]] else 0
            out[g] += (2 * run + 1) / order.shape[1]
    return out
