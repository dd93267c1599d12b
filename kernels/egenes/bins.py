"""What the eGene models read, and what they return.

They do not need the z themselves. Within a bin k <= z^2 < k + 1, a variant's Bayes factor is very nearly a quartic
in z^2 - k, so five power sums for each bin give a gene's Bayes factor under any prior on the effects.
"""

from dataclasses import dataclass

import numpy as np

from ..numerics.jit import lean_kernel

NODES = (1 + np.cos(np.pi * (np.arange(5) + 0.5) / 5)) / 2  # Chebyshev points on [0, 1]
INTERPOLATE = np.linalg.inv(np.vander(NODES, increasing=True))  # from values at the nodes to coefficients
_AT_ONCE = 1 << 18  # bins, so that a step over all of them takes little memory
_MERGED = 16  # bins of each gene that `of_z` merges. Larger z^2 are rare enough to have a bin each


@dataclass(frozen=True)
class Bins:
    """Gene g owns bins offsets[g]:offsets[g + 1]. Bins with no finite edge or no weight are ignored."""

    offsets: np.ndarray
    edge: np.ndarray
    sums: tuple[np.ndarray, ...]  # sums[j] is the sum of weight * (z^2 - edge)^j
    n: np.ndarray | None = None  # with sample sizes, -n log(1 - r^2) takes the place of z^2


@dataclass(frozen=True)
class Distinct:
    """The distinct bins, so that each is tabulated once."""

    edge: np.ndarray
    n: np.ndarray
    entry: np.ndarray  # for each bin, its place here, or -1 if it is ignored


@dataclass(frozen=True)
class Effects:
    """The prior on the mean of a causal variant's z: N(+-mean[k], sd[k]^2), with chance weight[k]."""

    weight: np.ndarray
    mean: np.ndarray
    sd: np.ndarray

    @classmethod
    def normal(cls, sigma: float) -> "Effects":
        return cls(np.ones(1), np.zeros(1), np.array([sigma]))

    @property
    def root_mean_square(self) -> float:
        return float(np.sqrt(np.sum(self.weight * (self.mean**2 + self.sd**2))))

    def coefficients(self) -> np.ndarray:
        """Rows (a, b, c) such that a variant's Bayes factor is the sum of exp(a z^2 + c) 2 cosh(b z)."""
        variance = 1 + self.sd**2
        a = self.sd**2 / (2 * variance)
        b = self.mean / variance
        c = np.log(self.weight / 2) - np.log(variance) / 2 - self.mean**2 / (2 * variance)
        return np.column_stack([a, b, c])

    def log_bayes_factors(self, z: np.ndarray) -> np.ndarray:
        """Of each z and component, times the component's weight. The components are the last axis."""
        a, b, c = self.coefficients().T
        z = z[..., None]
        return a * z**2 + c + np.logaddexp(b * z, -b * z)


@dataclass(frozen=True)
class Fit:
    pi0: float
    effects: Effects
    log_likelihood: float  # relative to all genes being null, without the penalty
    converged: bool
    log_bf: np.ndarray
    lfdr: np.ndarray

    @classmethod
    def all_null(cls, genes: int) -> "Fit":
        """The effects then have no estimate."""
        return cls(1.0, Effects.normal(0.0), 0.0, True, np.zeros(genes), np.ones(genes))


@lean_kernel
def _fill_bins(
    z: np.ndarray, starts: np.ndarray, offsets: np.ndarray, edge: np.ndarray, sums: np.ndarray
) -> None:
    for gene in range(len(starts) - 1):
        end = offsets[gene] + _MERGED
        for i in range(starts[gene], starts[gene + 1]):
            square = z[i] * z[i]
            if np.isnan(square):
                continue
            place = offsets[gene] + np.int64(square) if square < _MERGED else end
            end += square >= _MERGED
            edge[place] = np.floor(square)
            term = 1.0
            for power in range(len(sums)):
                sums[power, place] += term
                term *= square - edge[place]
        offsets[gene + 1] = end


def of_z(z: np.ndarray, starts: np.ndarray) -> Bins:
    """For z that is in memory, with NaN where absent. Gene g owns z[starts[g]:starts[g + 1]]."""
    count = _MERGED * (len(starts) - 1) + np.count_nonzero(z * z >= _MERGED)
    offsets = np.zeros(len(starts), np.int64)
    edge = np.zeros(count)
    sums = np.zeros((len(NODES), count))
    _fill_bins(z, starts, offsets, edge, sums)
    return Bins(offsets, edge, tuple(sums))


def extent(bins: Bins) -> tuple[np.ndarray, np.ndarray]:
    """Each gene's top edge and total weight."""
    top, total = np.zeros((2, len(bins.offsets) - 1))
    used = (bins.edge >= 0) & (bins.sums[0] > 0)
    filled = np.diff(bins.offsets) > 0
    if filled.any():
        starts = bins.offsets[:-1][filled]
        top[filled] = np.maximum.reduceat(np.where(used, bins.edge, 0), starts)
        total[filled] = np.add.reduceat(np.where(used, bins.sums[0], 0), starts)
    return top, total


def distinct(bins: Bins, genes: np.ndarray) -> Distinct:
    """Among the bins of these genes. Without sample sizes, n is 0."""
    chosen = np.zeros(len(bins.offsets) - 1, bool)
    chosen[genes] = True
    used = np.repeat(chosen, np.diff(bins.offsets)) & np.isfinite(bins.edge) & (bins.sums[0] > 0)
    span = np.max(bins.edge, where=used, initial=0) + 1
    cuts = [slice(start, start + _AT_ONCE) for start in range(0, len(used), _AT_ONCE)]

    def keys_of(cut: slice) -> np.ndarray:
        edge = bins.edge[cut][used[cut]]
        return edge if bins.n is None else bins.n[cut][used[cut]] * span + edge

    keys = np.unique(np.concatenate([np.unique(keys_of(cut)) for cut in cuts]))
    entry = np.full(len(used), -1, np.int32)
    for cut in cuts:
        entry[cut][used[cut]] = np.searchsorted(keys, keys_of(cut))
    if bins.n is None:
        return Distinct(keys, np.zeros(len(keys)), entry)
    n, edge = np.divmod(keys, span)
    return Distinct(edge, n, entry)


def settle(x: np.ndarray | float, bits: int) -> np.ndarray:
    """Round away the noise of summation order, so that equal genes tie and reruns agree."""
    return np.rint(np.asarray(x) * 2.0**bits) / 2.0**bits
