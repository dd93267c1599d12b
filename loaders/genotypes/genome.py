"""All the variants of a study in order, with dosages fetched by number: for methods that make many passes."""

import threading

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..tiles import block_size
from .stored import StoredGenotypes, spool
from .variants import Genotypes


class Genome:
    def __init__(
        self, genotypes: Genotypes, variants: pa.Array | None, columns: np.ndarray | None = None
    ) -> None:
        """`columns` picks samples. A source without random access is first copied to a temporary file."""
        if not isinstance(genotypes, StoredGenotypes):
            blocks = map(genotypes.read, genotypes.regions(block_size(len(genotypes.samples))))
            genotypes = spool(genotypes.origin, genotypes.samples, blocks)
        self._stored, self._lock = genotypes, threading.Lock()
        self._columns = (
            None if columns is None or np.array_equal(columns, range(len(genotypes.samples))) else columns
        )
        self.samples = len(genotypes.samples if columns is None else columns)
        self._rows, self.chrom, self.pos = genotypes.in_order()
        self.info = genotypes.info.take(self._rows)
        if variants is not None:
            self.keep(np.flatnonzero(pc.is_in(self.info["variant_id"], variants).to_numpy()))
        self.unlisted = len(genotypes.info) - len(self)

    def __len__(self) -> int:
        return len(self._rows)

    def keep(self, numbers: np.ndarray) -> None:
        self._rows, self.chrom, self.pos = self._rows[numbers], self.chrom[numbers], self.pos[numbers]
        self.info = self.info.take(numbers)

    def dosage(self, numbers: np.ndarray, samples: np.ndarray | None = None) -> np.ndarray:
        """Safe on any thread. `samples` are ascending positions among the picked ones."""
        with self._lock:
            dosage = self._stored.fetch(self._rows[numbers])
        columns = self._columns
        if samples is not None and len(samples) < self.samples:
            columns = samples if columns is None else columns[samples]
        return dosage if columns is None else dosage.take(columns, axis=1)

    def batches(self, numbers: np.ndarray | None = None) -> list[np.ndarray]:
        numbers, size = np.arange(len(self)) if numbers is None else numbers, block_size(self.samples)
        return [numbers[start : start + size] for start in range(0, len(numbers), size)]
