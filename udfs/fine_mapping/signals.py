"""The two sides of coloc_signals: each one's loci and signals, with variants that the other side can find."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from scipy import sparse
from scipy.special import softmax

from ...kernels.fine_mapping.coloc import has_signal
from ...loaders.alleles import Identities, Sites, shared_identities
from ...support.errors import DuckfdrError
from ..runtime import Call
from .sites import sites_of_table, sorted_sites


class Signal(NamedTuple):
    number: int  # of its credible set
    log_bf: np.ndarray  # of the locus's shared variants
    shares: np.ndarray  # of its posterior, which may also lie on variants that the other side lacks


class Locus(NamedTuple):
    """With the variants that the other side has too, in order of their keys."""

    name: str
    keys: np.ndarray
    sites: np.ndarray  # rows of the side's
    sizes: np.ndarray  # each one's effect if it is causal, of the allele that its key counts
    signals: list[Signal]


class Side(NamedTuple):
    sites: Sites
    loci: list[Locus]  # that have a signal, in order of their names


def _two_fits(name: str, sign: str) -> DuckfdrError:
    return DuckfdrError(f"the locus '{name}' has {sign}. Name each fit with left_locus and right_locus")


class _Reader:
    def __init__(self, call: Call) -> None:
        table = sorted_sites(call.table("sites"))
        self.sites = sites_of_table(table)
        hashes = table["site_hash"].to_numpy()
        self._by_hash = np.argsort(hashes)
        self._hashes = hashes[self._by_hash]
        self._loci = call.table("loci")

    def _log_bf(self, name: str, lists: pa.ListArray, sites: np.ndarray) -> np.ndarray:
        """With variants in rows."""
        counts = lists.value_lengths().to_numpy()
        if counts.min() != counts.max():
            raise _two_fits(name, "rows with different numbers of sets")
        log_bf = lists.flatten().to_numpy(zero_copy_only=False).reshape(len(sites), -1)
        if (log_bf == np.inf).any():
            raise DuckfdrError(f"the locus '{name}' has an infinite log Bayes factor")
        return np.where(np.isnan(log_bf), -np.inf, log_bf)

    def _locus(
        self, name: str, is_catalogue: bool, variants: pa.StructArray, identities: Identities
    ) -> Locus:
        sites = self._by_hash[np.searchsorted(self._hashes, variants.field("site_hash").to_numpy())]
        log_bf = self._log_bf(name, variants.field("log_bf"), sites)
        sizes = variants.field("size").to_numpy(zero_copy_only=False) * identities.sign[sites]

        # A variant that is repeated counts once, also under another id.
        _, first, group = np.unique(sites, return_index=True, return_inverse=True)
        differs = (log_bf != log_bf[first[group]]).any(axis=1)
        if differs.any():
            variant = self.sites.variant_id[sites[differs].min()].as_py() or "a variant"
            raise _two_fits(name, f"{variant} twice, with different results")
        keys = np.where(identities.key[sites] >= 0, identities.key[sites], -1 - sites)
        strongest_first = np.lexsort([sites, -log_bf.max(axis=1)])
        rows = strongest_first[np.unique(keys[strongest_first], return_index=True)[1]]
        is_shared = keys[rows] >= 0

        signals = []
        for number, column in enumerate(log_bf[rows].T, 1):
            if column.max() == -np.inf or (is_catalogue and not has_signal(column)):
                continue
            signals.append(Signal(number, column[is_shared], softmax(column)[is_shared]))
        rows = rows[is_shared]
        return Locus(name, keys[rows], sites[rows], sizes[rows], signals)

    def side(self, identities: Identities) -> Side:
        columns = (self._loci[name] for name in ("locus_name", "is_catalogue", "variants"))
        loci = [
            self._locus(name.as_py(), is_catalogue.as_py(), variants.values, identities)
            for name, is_catalogue, variants in zip(*columns)
        ]
        with_signals = [locus for locus in loci if locus.signals]
        return Side(self.sites, sorted(with_signals, key=lambda locus: locus.name))


def read_sides(call: Call) -> tuple[Side, Side]:
    left = _Reader(call.nested("left"))
    right = _Reader(call.nested("right"))
    of_left, of_right = shared_identities(left.sites, right.sites)
    return left.side(of_left), right.side(of_right)


def overlapping(left: Side, right: Side) -> Iterator[tuple[Locus, list[Locus]]]:
    """Each left locus, with the right ones that share a variant with it."""

    def incidence(loci: list[Locus]) -> sparse.csr_array:
        keys = np.concatenate([np.empty(0, int), *(locus.keys for locus in loci)])
        ends = np.cumsum([0, *(len(locus.keys) for locus in loci)])
        return sparse.csr_array((np.ones(len(keys), bool), keys, ends), (len(loci), len(left.sites.pos)))

    shared = incidence(left.loci) @ incidence(right.loci).T
    for row, locus in enumerate(left.loci):
        others = np.sort(shared.indices[shared.indptr[row] : shared.indptr[row + 1]])
        yield locus, [right.loci[other] for other in others]
