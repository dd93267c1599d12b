"""A study's kinship, and its decomposition for each set of samples."""

import threading
from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np

from ...kernels.mixed.decomposition import Decomposition, decompose
from ...kernels.resampling.schemes import with_intercept
from ...kernels.scan.design import covariate_basis
from ...support.errors import DuckfdrError
from ..genotypes.combined import Genotypes
from ..genotypes.marks import UNREAD, has
from ..tables.matrix import Source
from .computed import Products, sum_products
from .files import read_kinship
from .labelled import check_size

FROM_GENOTYPES = ("genotypes", "loco")
MIN_MAF, BLOCK = 0.01, 2048
_KEPT = 1 << 28  # numbers in the decompositions that are kept for reuse


class Relatedness:
    """`kinship` is one of FROM_GENOTYPES, some sources, or None where the donors alone relate the samples."""

    def __init__(
        self,
        kinship: str | list[Source] | None,
        samples: list[str],
        covariates: np.ndarray,
        genotypes: Genotypes,
        columns: np.ndarray,
        threads: int,
    ) -> None:
        """`columns` has each sample's place in the genotypes, which is the same for samples of one donor."""
        check_size(len(samples))
        self._covariates, self._columns, self._threads = covariates, columns, threads
        self._genotypes, self.by_chromosome = genotypes.unlimited(), kinship == "loco"
        if kinship in FROM_GENOTYPES:
            self._all = self._products(lambda chrom: True)
            self._whole = self._all.kinship()
        elif isinstance(kinship, list):
            self._whole = read_kinship(kinship, samples)
        else:
            self._whole = np.equal.outer(columns, columns)
        self._without = lru_cache(2)(self._leave_out)
        self._lock, self._locks = threading.Lock(), dict[tuple, threading.Lock]()
        self._decomposed = lru_cache(max(2, min(64, _KEPT // len(samples) ** 2)))(self._decompose)

    def _products(self, wanted: Callable[[str], bool]) -> Products:
        def blocks() -> Iterator[np.ndarray]:
            for region in self._genotypes.regions(BLOCK):
                if wanted(region.chrom):
                    block = self._genotypes.read(region)
                    yield block.dosage[~has(block.marks, UNREAD)].take(self._columns, axis=1)

        return sum_products(blocks(), len(self._columns), MIN_MAF, False, self._threads)

    def _leave_out(self, chrom: str | None) -> np.ndarray:
        if not self.by_chromosome:
            return self._whole
        if chrom is None:
            raise DuckfdrError(
                "kinship := 'loco' needs a chromosome for every variant, and in kinship_fit for every phenotype"
            )
        rest = self._all - self._products(chrom.__eq__)
        return rest.kinship(f"kinship := 'loco' needs genotypes on another chromosome than {chrom}")

    def _decompose(self, samples: bytes, chrom: str | None) -> Decomposition:
        kept = np.frombuffer(samples, np.int64)
        with self._lock:
            kinship = self._without(chrom)[np.ix_(kept, kept)].astype(float, copy=False)
        return decompose(
            kinship, with_intercept(covariate_basis(self._covariates[kept])), self._columns[kept]
        )

    def decomposition(self, samples: np.ndarray, chrom: str | None) -> Decomposition:
        """For testing variants on `chrom`. Threads that want the same one wait for the first."""
        key = samples.astype(np.int64).tobytes(), chrom if self.by_chromosome else None
        with self._locks.setdefault(key, threading.Lock()):
            return self._decomposed(*key)
