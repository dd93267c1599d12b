"""Bayes factors of genes for each configuration of active tissues (Rudra 2015, equation 4.1).

A configuration is a bit mask of tissues, and so is a variant's pattern: the tissues in which it has a z.
Only their intersection matters, so there is one table entry for each pattern and subset of it. The log Bayes
factor is linear in the products z_k z_l, which makes the work a matrix product.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...support.threads import parallel_map, parallel_sum
from ..numerics.exp import exp
from ..numerics.jit import kernel
from . import mt_table

_CHUNK_CELLS = 1 << 17
_TASKS = 8  # fixed, so that sums do not depend on threads
_VAST_VARIANCE = 1e24  # the square of the largest z allowed is 1e12


def bits(masks: np.ndarray, tissues: int) -> np.ndarray:
    return (masks[:, None] >> np.arange(tissues) & 1).astype(bool)


@kernel
def _exponentials(q: np.ndarray, gene: np.ndarray, top: np.ndarray) -> None:
    for j in range(len(q)):
        shift = top[gene[j]]
        for c in range(q.shape[1]):
            q[j, c] = exp(q[j, c] - shift)


@kernel
def _chunk(
    z: np.ndarray,
    linear: np.ndarray,
    log_weight: np.ndarray,
    gene: np.ndarray,
    pattern: np.ndarray,
    edges: np.ndarray,
    place: np.ndarray,
    table: np.ndarray,
    prior: np.ndarray,
    bf: np.ndarray,
    top: np.ndarray,
    share: np.ndarray,
    moments: np.ndarray,
) -> None:
    """Whole genes, numbered from 0, with rows sorted by pattern.

    Fills each gene's `bf` relative to exp(`top`), and each variant's `share` of its gene's posterior. Unless
    `moments` is empty, adds to it the products weighted by their posterior, for each entry of the table.
    The table's columns are for the products, then for the columns of `linear`, if any, and last for a constant.
    """
    products, column = np.ones((len(z), table.shape[1])), 0
    for k in range(z.shape[1]):
        for other in range(k + 1):
            for j in range(len(z)):
                products[j, column] = z[j, k] * z[j, other]
            column += 1
    for k in range(linear.shape[1]):
        for j in range(len(z)):
            products[j, column + k] = linear[j, k]
    cuts = [j for j in range(len(z) + 1) if j == 0 or j == len(z) or pattern[j] != pattern[j - 1]]
    blocks, top[:], bf[:] = [], -math.inf, 0
    for b in range(len(cuts) - 1):
        first, p = cuts[b], pattern[cuts[b]]
        q = products[first : cuts[b + 1]] @ table[edges[p] : edges[p + 1]].T
        for j in range(len(q)):
            largest = top[gene[first + j]]
            for c in range(q.shape[1]):
                q[j, c] += log_weight[first + j]
                largest = q[j, c] if q[j, c] > largest else largest
            top[gene[first + j]] = largest
        blocks.append(q)
    for b, q in enumerate(blocks):
        genes, at = gene[cuts[b] : cuts[b + 1]], place[pattern[cuts[b]]]
        _exponentials(q, genes, top)
        run = np.zeros(q.shape[1])
        for j in range(len(q)):
            for c in range(len(run)):
                run[c] += q[j, c]
            if j + 1 == len(q) or genes[j + 1] != genes[j]:
                for c in range(len(at)):
                    bf[genes[j], c] += run[at[c]]
                run[:] = 0
    total = np.maximum(bf @ prior, 1e-300)
    for b, q in enumerate(blocks):
        rows, p, mass = slice(cuts[b], cuts[b + 1]), pattern[cuts[b]], np.zeros(q.shape[1])
        for c in range(len(prior)):
            mass[place[p, c]] += prior[c]
        share[rows] = q @ mass / total[gene[rows]]
        if len(moments):
            found = q.T @ (products[rows] / total[gene[rows]].reshape(-1, 1))
            moments[edges[p] : edges[p + 1]] += found * mass.reshape(-1, 1)


@dataclass(frozen=True)
class Evidence:
    bf: np.ndarray  # genes by configurations, relative to exp(top)
    top: np.ndarray
    share: np.ndarray
    gradient: np.ndarray | None = None  # of the log-likelihood in the effects' covariance


class Variants:
    """z by variant and tissue, with NaN where absent. `gene` ascends from 0, and a gene's weights sum to 1."""

    def __init__(self, z: np.ndarray, gene: np.ndarray, weight: np.ndarray) -> None:
        self.tissues, self.genes = z.shape[1], int(gene[-1]) + 1
        self.masks = sum(~np.isnan(z[:, k]) * np.int32(1 << k) for k in range(self.tissues))
        self._patterns, pattern = np.unique(self.masks, return_inverse=True)
        self.offsets = np.searchsorted(gene, np.arange(self.genes + 1))
        chunk = self.offsets[:-1] // max(_CHUNK_CELLS >> self.tissues, 256)
        self._chunks = np.append(np.unique(chunk, return_index=True)[1], self.genes)
        self.z, self.gene, self._pattern, self._log_weight = z, gene, pattern, np.log(weight)
        configurations = np.arange(1 << self.tissues)
        subsets = [np.unique(configurations & mask, return_inverse=True) for mask in self._patterns]
        self._active = np.concatenate([subset for subset, _ in subsets])
        self._place = np.array([place for _, place in subsets])
        self._edges = np.cumsum([0, *(len(subset) for subset, _ in subsets)])
        self._seen = np.repeat(self._patterns.astype(np.int64), np.diff(self._edges))

    @cached_property
    def _order(self) -> np.ndarray:
        return np.lexsort((self._pattern, np.searchsorted(self._chunks, self.gene, "right")))

    def evidence(
        self, noise: np.ndarray, effects: np.ndarray, prior: np.ndarray, threads: int, gradient: bool = False
    ) -> Evidence:
        """When the effects are N(0, `effects`)."""
        table = mt_table.tabulate(noise, effects, self._seen, self._active)
        found, moments = self._sum_genes(table, self.z[:, :0], prior, threads, gradient)
        if not gradient:
            return found
        return replace(found, gradient=mt_table.slope(noise, effects, self._seen, self._active, moments))

    def shifted_evidence(
        self, noise: np.ndarray, effects: np.ndarray, mean: np.ndarray, threads: int
    ) -> Evidence:
        """When the effects are N(`mean`, `effects`)."""
        shift = mt_table.tabulate_mean(noise, effects, mean, self._seen, self._active)
        return self._linear_evidence(noise, effects, shift, self.z, threads)

    def separate_evidence(self, noise: np.ndarray, log_density: np.ndarray, threads: int) -> Evidence:
        """When the z of each active tissue is independent of all others, and has this density."""
        # Under so wide a normal, an active z tells nothing of the others and has a flat density, which is replaced.
        flat = -math.log(2 * math.pi * _VAST_VARIANCE) / 2
        counted = np.column_stack([bits(self._active, self.tissues), np.zeros(len(self._active))])
        wide = _VAST_VARIANCE * np.eye(self.tissues)
        return self._linear_evidence(noise, wide, counted, log_density - flat, threads)

    def _linear_evidence(
        self, noise: np.ndarray, effects: np.ndarray, added: np.ndarray, linear: np.ndarray, threads: int
    ) -> Evidence:
        """`added` has coefficients of the columns of `linear`, and a constant."""
        centred = mt_table.tabulate(noise, effects, self._seen, self._active)
        table = np.hstack([centred[:, :-1], added])
        table[:, -1] += centred[:, -1]
        return self._sum_genes(table, linear, np.ones(1 << self.tissues), threads, False)[0]

    def _sum_genes(
        self, table: np.ndarray, linear: np.ndarray, prior: np.ndarray, threads: int, with_moments: bool
    ) -> tuple[Evidence, np.ndarray]:
        bf = np.empty((self.genes, len(prior)))
        top = np.empty(self.genes)
        share = np.empty(len(self.z))
        order = self._order

        def task(chunks: np.ndarray) -> tuple[np.ndarray]:
            moments = np.zeros(table.shape if with_moments else (0, 0))
            for first, last in zip(self._chunks[chunks], self._chunks[chunks + 1]):
                rows = order[self.offsets[first] : self.offsets[last]]
                values = np.nan_to_num(self.z[rows], copy=False), np.nan_to_num(linear[rows], copy=False)
                variants = self._log_weight[rows], self.gene[rows] - first, self._pattern[rows]
                model = self._edges, self._place, table, prior
                part = np.empty(len(rows))
                _chunk(*values, *variants, *model, bf[first:last], top[first:last], part, moments)
                share[rows] = part
            return (moments,)

        numbers = np.arange(len(self._chunks) - 1)
        [moments] = parallel_sum(task, np.array_split(numbers, min(_TASKS, len(numbers))), threads)
        return Evidence(bf, top, share), moments

    def thinned(self, share: np.ndarray, size: int) -> "Variants":
        """About `size` variants of each gene, drawn in proportion to `share` and weighted to stay unbiased."""
        rows, weights = [], []
        for first, last in zip(self.offsets[:-1], self.offsets[1:]):
            order = first + np.argsort(share[first:last], kind="stable")
            chance = np.ones(len(order))
            if len(order) > size:
                chance = np.minimum(size * (0.8 * share[order] + 0.2 / len(order)), 1)
            start = (self.gene[first] * 0.6180339887498949) % 1
            kept = np.diff(np.floor(start + np.cumsum(chance)), prepend=0) > 0
            rows.append(order[kept])
            weights.append(1 / chance[kept] / len(order))
        picked = np.concatenate(rows)
        return Variants(self.z[picked], self.gene[picked], np.concatenate(weights))

    def cross_products(self, threads: int) -> np.ndarray:
        """Per gene, over the variants seen in both tissues k and l, the sums of z_k z_l and of z_k^2."""

        def sums(gene: int) -> np.ndarray:
            z = self.z[self.offsets[gene] : self.offsets[gene + 1]]
            filled = np.nan_to_num(z)
            return np.array([filled.T @ filled, (filled**2).T @ ~np.isnan(z)])

        return np.array(parallel_map(sums, range(self.genes), threads))
