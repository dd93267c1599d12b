"""BGEN 1.1 to 1.3, through the bgen library. The format names no REF, so the first allele is taken for it."""

import os
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from itertools import combinations_with_replacement
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from bgen import BgenReader

from ...support.errors import DuckfdrError, note
from ...support.threads import stop_point
from ..access import sample_file
from ..files import first_bytes, read_lines, without_index
from ..tables.matrix import check_ids
from .marks import Mark, marked
from .plink import sample_names
from .stored import StoredGenotypes
from .variants import GenotypeFile, Region, Variants, checked, make_info

_BATCH = 1 << 16


@contextmanager
def _reading(path: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, IndexError, RuntimeError, OverflowError, sqlite3.Error) as error:
        raise DuckfdrError(f"the BGEN file '{path}' or its index is truncated or damaged ({error})") from None


def _samples(path: str, reader: Any) -> list[str]:
    """From the .sample file of the same name, else from the file itself, else from its folder's only .sample."""
    listing = sample_file(path) if path.lower().endswith(".bgen") else None
    own = reader.samples if reader.header.has_sample_ids else None
    if own is not None and listing != os.path.splitext(path)[0] + ".sample":
        return own
    if listing is None:
        raise DuckfdrError(
            f"the BGEN file '{path}' has no sample ids, so it needs a .sample file of the same name"
        )
    lines: list[list[str]] = [*(line.split() for _, line in read_lines(listing) if line.strip()), [], []]
    header, _, *rows = lines
    parts = [row[: 2 if header[1:2] == ["ID_2"] else 1] for row in rows if row]
    if len(parts) != reader.header.nsamples:
        raise DuckfdrError(
            f"'{listing}' lists {len(parts):,} samples, but '{path}' has {reader.header.nsamples:,}"
        )
    for listed in ([row[-1] for row in parts], ["_".join(row) for row in parts]):
        if own is not None and own != listed and set(own) == set(listed):
            raise DuckfdrError(f"'{listing}' and '{path}' have the same samples in different orders")
    return sample_names([(row[0], row[-1], "") for row in parts], f"'{listing}'")


def _describe(sites: Iterable[Any]) -> tuple[pa.Table, np.ndarray]:
    """A row for each allele but the first, and each site's number of them."""
    tables = []
    rows = list[tuple]()
    counts = []
    for site in sites:
        ref, *alts = site.alleles
        name = site.rsid if site.rsid not in ("", ".") else site.varid
        rows += [(name, site.chrom or None, site.pos % 2**32, ref, alt) for alt in alts or ["."]]
        counts.append(len(alts))
        if len(rows) >= _BATCH:
            stop_point()
            tables.append(make_info(rows))
            rows = []
    return pa.concat_tables([*tables, make_info(rows)]), np.array(counts, np.int64)


def _dosage_in_version_1_1(site: Any) -> np.ndarray:
    """Its three probabilities may leave some over for "unknown". As in plink2, they are scaled to add up to 1."""
    chances = site.probabilities
    total = chances.sum(axis=1)
    return (chances[:, 1] + 2 * chances[:, 2]) / np.where(total > 0, total, np.nan)


def _dosage(site: Any, allele: int, origin: str) -> tuple[np.ndarray, bool]:
    """Of one allele, with a haploid sample's doubled, and whether there is such a sample."""
    ploidy = site.ploidy
    count = len(site.alleles)
    if count == 2 and ploidy.tobytes().count(2) == len(ploidy):
        return site.alt_dosage, False
    if ploidy.max() > 2:
        raise DuckfdrError(f"variant {site.rsid} in {origin} has a sample with more than two alleles")
    if count < 2:
        return np.zeros(len(ploidy), np.float32), False
    chances = site.probabilities
    dosage = np.where(ploidy == 1, 2 * chances[:, allele], np.float32("nan"))
    if (diploid := ploidy == 2).any():
        if site.is_phased:
            copies = np.arange(2 * count) % count == allele
        else:  # 11, 12, 22, 13, 23, 33 and so on
            pairs = sorted(combinations_with_replacement(range(count), 2), key=lambda pair: pair[::-1])
            copies = np.array([pair.count(allele) for pair in pairs])
        dosage[diploid] = chances[diploid] @ copies
    return dosage, bool((ploidy == 1).any())


class _Listing:
    """Some sites as variants."""

    def __init__(self, sites: Iterable[Any], origin: str, samples: int, layout: int) -> None:
        self.info, alts = _describe(sites)
        self._layout = layout
        self._origin = origin
        self._samples = samples
        self._site = np.repeat(np.arange(len(alts)), np.maximum(alts, 1))
        self._allele = np.arange(len(self._site)) - np.searchsorted(self._site, self._site) + 1
        self.marks = (marked(alts == 0, Mark.NO_ALT) | marked(alts > 1, Mark.SPLIT))[self._site]

    def fetch(self, sites: Any, rows: np.ndarray) -> np.ndarray:
        out = np.empty((len(rows), self._samples), np.float32)
        haploid = np.zeros(len(rows), bool)
        for i, (site, allele) in enumerate(zip(self._site[rows].tolist(), self._allele[rows].tolist())):
            if self._layout == 1:
                out[i] = _dosage_in_version_1_1(sites[site])
            else:
                out[i], haploid[i] = _dosage(sites[site], allele, self._origin)
        self.marks[rows[haploid]] |= int(Mark.HAPLOID)
        whole = np.rint(out)  # the library's scaling can miss a certain call in the last digit
        np.copyto(out, whole, where=np.abs(out - whole) < 5e-7)
        return checked(self.info.take(rows), out, self._origin)


class Bgen:
    """Only `stored` works without an index."""

    splits_x = False

    def __init__(self, path: str) -> None:
        self._path = path
        self.origin = f"'{path}'"
        with _reading(path), closing(self._open_alone()) as reader:
            self.samples = _samples(path, reader)
            self._layout = reader.header.layout
        check_ids(self.samples, "sample", self.origin)
        self.chroms: list[str] = []

    def _open_alone(self) -> Any:
        with without_index(self._path) as alone:
            return BgenReader(alone, delay_parsing=True)

    def _ask_index(self, sql: str, *parameters: object) -> list[tuple]:
        address = Path(self._path + ".bgi").resolve().as_uri() + "?immutable=1"
        with _reading(self._path), closing(sqlite3.connect(address, uri=True)) as index:
            return index.execute(sql, parameters).fetchall()

    def use_index(self) -> bool:
        """If there is one, and it was made from this file."""
        index = self._path + ".bgi"
        if not os.path.isfile(index):
            return False
        has_metadata = self._ask_index("SELECT name FROM sqlite_master WHERE name = 'Metadata'")
        made_from = (
            self._ask_index("SELECT file_size, first_1000_bytes FROM Metadata") if has_metadata else []
        )
        if made_from and all(made_from[0]):
            fits = made_from[0] == (
                os.path.getsize(self._path),
                first_bytes(self._path, len(made_from[0][1])),
            )
        else:
            fits = int(os.path.getmtime(index)) >= int(os.path.getmtime(self._path))
        if not fits:
            note(f"'{index}' was made from another version of its file, so it is not used.")
            return False
        later = "SELECT min(chromosome) FROM Variant WHERE chromosome > ?"
        chrom = ""
        while (chrom := self._ask_index(later, chrom)[0][0]) is not None:
            self.chroms.append(chrom)
        return not self._ask_index("SELECT 1 FROM Variant WHERE chromosome = '' LIMIT 1")

    def read(self, region: Region) -> Variants:
        # Opened each time, since the library's index works on one thread only.
        with (
            _reading(self._path),
            closing(BgenReader(os.path.abspath(self._path), delay_parsing=True)) as reader,
        ):
            sites = list(reader.fetch(*region))
            listing = _Listing(sites, self.origin, len(self.samples), self._layout)
            dosage = listing.fetch(sites, np.arange(len(listing.info)))
        return Variants(listing.info, dosage, listing.marks).sorted()

    def positions(self, region: Region) -> np.ndarray:
        sql = "SELECT position, number_of_alleles FROM Variant WHERE chromosome = ? AND position BETWEEN ? AND ?"
        pos, alleles = np.array(self._ask_index(sql, *region), np.int64).reshape(-1, 2).T
        return np.repeat(pos, np.maximum(alleles - 1, 1))

    def stored(self, regions: list[Region] | None = None) -> StoredGenotypes:
        with _reading(self._path):
            listing = _Listing(self._open_alone(), self.origin, len(self.samples), self._layout)
            reader = self._open_alone()  # one that has been walked to its end cannot seek

        def fetch(rows: np.ndarray) -> np.ndarray:
            with _reading(self._path):
                return listing.fetch(reader, rows)

        return StoredGenotypes(self.origin, self.samples, listing.info, listing.marks, fetch)


def open_bgen(path: str) -> GenotypeFile:
    bgen = Bgen(path)
    return bgen if bgen.use_index() else bgen.stored()
