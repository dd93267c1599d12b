"""Genotypes whose variants are all known up front, in any order, and whose dosages are fetched by row."""

import re
import tempfile
import weakref
from collections.abc import Callable, Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...support.storage import temporary_space
from ...support.threads import stop_point
from .variants import ORDER, Region, Variants, make_info, split_regions, stack


def natural_order(chrom: str) -> list:
    """Sort key that puts chr2 before chr10, and chrX after both."""
    parts = re.split(r"(\d+)", chrom.lower().removeprefix("chr"))
    return [int(part) if i % 2 else part for i, part in enumerate(parts)]


class StoredGenotypes:
    def __init__(
        self,
        origin: str,
        samples: list[str],
        info: pa.Table,
        fetch: Callable[[np.ndarray], np.ndarray],
        renamed: dict[str, str] | None = None,
    ) -> None:
        self.renamed = renamed or {}
        self.origin, self.samples, self.info, self.fetch = origin, samples, info.combine_chunks(), fetch
        # Variants without a place go on a chromosome named '', where they are numbered.
        placed = pc.and_(info["chrom"].is_valid(), info["pos"].is_valid())
        keys = info.set_column(1, "chrom", pc.if_else(placed, info["chrom"], ""))
        order = pc.sort_indices(keys, ORDER)
        self._order = order.to_numpy().astype(np.int64)
        pos = info["pos"].fill_null(0).to_numpy()[self._order]
        self._spans: dict[str, tuple[int, np.ndarray]] = {}
        first = 0
        for run in pc.value_counts(keys["chrom"].take(order)).to_pylist():
            chrom, count = run["values"], run["counts"]
            self._spans[chrom] = (first, pos[first : first + count] if chrom else np.arange(1, count + 1))
            first += count
        self.chroms = sorted(filter(None, self._spans), key=natural_order)

    def read(self, region: Region) -> Variants:
        first, pos = self._spans[region.chrom]
        low, high = np.searchsorted(pos, [region.start, region.end + 1])
        rows = self._order[first + low : first + high]
        return Variants(self.info.take(rows), self.fetch(rows))

    def in_order(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Every variant's row, chromosome number and position, in the order of the genome."""
        spans = [self._spans[chrom] for chrom in sorted(self._spans, key=natural_order)]
        parts = [
            (self._order[at : at + len(pos)], np.full(len(pos), i), pos) for i, (at, pos) in enumerate(spans)
        ]
        rows, chrom, pos = np.hstack([np.empty((3, 0), np.int64), *parts])
        return rows, chrom, pos

    def regions(self, size: int) -> list[Region]:
        chroms = sorted(self._spans, key=natural_order)
        return [region for chrom in chroms for region in split_regions(chrom, self._spans[chrom][1], size)]


@temporary_space()
def spool(origin: str, samples: list[str], blocks: Iterable[Variants]) -> StoredGenotypes:
    """Give random access to a file that lacks it, through an unnamed temporary file."""
    file = tempfile.TemporaryFile()  # noqa: SIM115  (closed with the object returned)
    infos, starts = [make_info([])], [0]
    places: list[tuple[int, np.dtype, tuple[int, ...]]] = []

    def fetch(rows: np.ndarray) -> np.ndarray:
        owner = np.searchsorted(starts, rows, "right") - 1
        parts = []
        for b in np.unique(owner):
            offset, dtype, shape = places[b]
            parts.append(np.memmap(file, dtype, "r", offset, shape)[rows[owner == b] - starts[b]])
        dosage = stack(parts, len(samples))
        return dosage if (np.diff(owner) >= 0).all() else dosage[np.argsort(np.argsort(owner, kind="stable"))]

    weakref.finalize(fetch, file.raw.close)  # closing the buffer would repeat a write that failed
    for block in filter(len, blocks):
        stop_point()
        infos.append(block.info)
        places.append((file.tell(), block.dosage.dtype, block.dosage.shape))
        starts.append(starts[-1] + len(block))
        file.write(np.ascontiguousarray(block.dosage).data)
    file.flush()
    return StoredGenotypes(origin, samples, pa.concat_tables(infos), fetch)
