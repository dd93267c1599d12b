"""Blocks of variants, and what every source of genotypes offers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from duckfdr.kernels.errors import DuckfdrError

INFO = pa.schema(
    {"variant_id": pa.string(), "chrom": pa.string(), "pos": pa.int64(), "ref": pa.string(), "alt": pa.string()}
)
# Variants at one position come in the same order from every kind of source.
ORDER = [(name, "ascending") for name in ("chrom", "pos", "ref", "alt", "variant_id")]


class Region(NamedTuple):
    chrom: str
    start: int  # both ends are included, and count from 1
    end: int


@dataclass(frozen=True)
class Variants:
    """ALT dosages, variants in rows: int8 with -1 for missing, or floats with NaN."""

    info: pa.Table
    dosage: np.ndarray

    def __len__(self) -> int:
        return len(self.dosage)

    @property
    def pos(self) -> np.ndarray:
        return self.info["pos"].to_numpy()

    def take(self, rows: np.ndarray) -> "Variants":
        if len(rows) == len(self) and (np.diff(rows) == 1).all():
            return self
        return Variants(self.info.take(rows), self.dosage[rows])

    def slice(self, start: int, stop: int) -> "Variants":
        return Variants(self.info.slice(start, max(0, stop - start)), self.dosage[start:stop])

    def sorted(self) -> "Variants":
        return self.take(pc.sort_indices(self.info, ORDER).to_numpy().astype(np.int64))


class Genotypes(Protocol):
    origin: str  # names the input in messages
    samples: list[str]
    chroms: list[str]

    def read(self, region: Region) -> Variants:
        """The variants of a region, in order."""

    def regions(self, size: int) -> list[Region]:
        """Regions of about `size` variants that hold every variant once."""


def make_info(records: Sequence[tuple]) -> pa.Table:
    """Build the columns of INFO. A variant without an id is named after its place and alleles."""
    ids, *rest = zip(*records) if records else [()] * len(INFO)
    if not {None, ".", ""}.isdisjoint(ids):
        ids = tuple(
            ":".join(str(x) for x in record[1:] if x is not None) if record[0] in (None, ".", "") else record[0]
            for record in records
        )
    return pa.Table.from_arrays([pa.array(x, field.type) for x, field in zip([ids, *rest], INFO)], schema=INFO)


def as_floats(dosage: np.ndarray) -> np.ndarray:
    return np.where(dosage < 0, np.float32("nan"), dosage) if dosage.dtype == np.int8 else dosage


def stack(blocks: Sequence[np.ndarray], samples: int) -> np.ndarray:
    if len({block.dtype for block in blocks}) > 1:
        blocks = [as_floats(block) for block in blocks]
    return np.vstack(blocks) if blocks else np.empty((0, samples), np.int8)


def concat(blocks: Sequence[Variants], samples: int) -> Variants:
    blocks = [block for block in blocks if len(block)]
    if len(blocks) == 1:
        return blocks[0]
    info = pa.concat_tables([block.info for block in blocks]) if blocks else make_info([])
    return Variants(info.combine_chunks(), stack([block.dosage for block in blocks], samples))


def checked(info: pa.Table, dosage: np.ndarray, origin: str) -> Variants:
    """Refuse impossible dosages, and keep whole numbers as int8."""
    if dosage.dtype == np.int8:
        return Variants(info, dosage)
    wrong = (dosage < 0) | (dosage > 2.001)  # imputation tools round a little past 2
    if wrong.any():
        name = info["variant_id"][int(wrong.any(axis=1).argmax())]
        raise DuckfdrError(f"{origin} has dosage {dosage[wrong][0]:g} for variant {name}; dosages lie in [0, 2]")
    filled = np.nan_to_num(dosage, nan=-1)
    calls = filled.astype(np.int8)
    return Variants(info, calls if (calls == filled).all() else dosage)


def split_regions(chrom: str, pos: np.ndarray, size: int) -> list[Region]:
    """Cut sorted positions into regions, never between two variants at one position."""
    starts = np.unique(pos[::size]).tolist()
    return [Region(chrom, a, b - 1) for a, b in zip(starts, [*starts[1:], int(pos[-1]) + 1])]
