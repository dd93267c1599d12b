"""VCF and BCF files: by region through an index, or spooled once when there is none."""

import os
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from itertools import islice
from typing import Any

import cyvcf2
import numpy as np
from isal.isal_zlib import error as IsalError

from duckfdr.kernels.errors import DuckfdrError, note

from .files import first_bytes, open_binary, read_lines
from .matrix import check_ids
from .stored import natural_order, spool
from .tabix import Tabix
from .variants import Genotypes, Region, Variants, concat, split_regions
from .vcf_records import from_records
from .vcf_text import IrregularError, decode_text

_LAST_POSITION = 2**31 - 2


def is_vcf(path: str) -> bool:
    return first_bytes(path).startswith((b"##fileformat=VCF", b"BCF\x02"))


def _batches(items: Iterable[Any], samples: int) -> Iterator[list]:
    items = iter(items)
    while batch := list(islice(items, max(8, min(1024, 2**18 // samples)))):
        yield batch


class _File:
    def __init__(self, path: str) -> None:
        # htslib's own messages would print beside ours.
        cyvcf2.cyvcf2.set_htslib_log_level(0)
        self.name, self.origin = path, f"'{path}'"
        self.path = os.path.abspath(path)  # htslib would take a name such as 'data:x' for a URL
        self.is_text = not first_bytes(path).startswith(b"BCF")
        if self.is_text:
            lines = (line for _, line in read_lines(path) if line and not line.startswith("##"))
            header, record = next(lines, ""), next(lines, "")
            if not header.startswith("#CHROM\t"):
                raise DuckfdrError(f"{self.origin} has no tab-separated #CHROM line")
            if record.rstrip().count("\t") > header.count("\t"):  # htslib would drop the extra calls
                raise DuckfdrError(
                    f"{self.origin} has more calls in its first record than samples in its header"
                )
            check_ids(header.split("\t")[9:], "sample", self.origin)
        self.vcf = self.open()
        self.samples = list(self.vcf.samples)
        if not self.samples:
            raise DuckfdrError(f"{self.origin} has no samples")

    def open(self, **options: Any) -> Any:
        try:
            return cyvcf2.VCF(self.path, **options)
        except Exception:  # cyvcf2 raises the base class
            raise DuckfdrError(f"{self.origin} has a header that cannot be read") from None

    def guarded(self, records: Iterable[Any]) -> Iterator[Any]:
        place = "at its first record"
        try:
            for record in records:
                place = f"after the record at {record.CHROM}:{record.POS}"
                yield record
        except Exception:
            raise DuckfdrError(f"{self.origin} is truncated or malformed {place}") from None

    def decode(self, records: Iterable[Any]) -> Iterator[Variants]:
        for batch in _batches(self.guarded(records), len(self.samples)):
            yield from_records(batch, len(self.samples), self.origin)

    def body(self) -> Iterator[bytes]:
        """The text after the header."""
        with open_binary(self.name) as file:
            yield next((line for line in file if not line.startswith(b"#")), b"")
            while chunk := file.read(1 << 20):
                yield chunk


class IndexedVcf:
    def __init__(self, file: _File, index: str) -> None:
        self._file, self._index = file, index
        self.origin, self.samples = file.origin, file.samples
        try:
            file.vcf.set_index(index)
            self._tabix = Tabix(file.path, index) if file.is_text else None
        except Exception:
            raise DuckfdrError(f"the index '{index}' cannot be read; rebuild or delete it") from None
        # A header also lists contigs that have no records.
        names = self._tabix.chroms if self._tabix is not None else file.vcf.seqnames
        present = [c for c in names if file.is_text or next(file.vcf(c), None) is not None]
        self.chroms = sorted(present, key=natural_order)

    def read(self, region: Region) -> Variants:
        chrom, start, end = region.chrom, max(region.start, 1), min(region.end, _LAST_POSITION)
        blocks: list[Variants] | None = None if start <= end else []
        if blocks is None and self._tabix is not None:
            # On a fault, cyvcf2 reads the region or says what is wrong with it.
            with suppress(IrregularError, IsalError):
                blocks = list(decode_text(self._tabix.chunks(region), len(self.samples)))
        if blocks is None:
            blocks = list(self._file.decode(self._file.vcf(f"{chrom}:{start}-{end}")))
        found = concat(blocks, len(self.samples))
        return found.within(region).sorted()

    def regions(self, size: int) -> list[Region]:
        with closing(self._file.open(samples=[])) as sites:
            positions: dict[str, list[np.ndarray]] = {}
            for batch in _batches(((r.CHROM, r.POS) for r in self._file.guarded(sites)), 1):
                chroms, pos = map(np.array, zip(*batch))
                for chrom in np.unique(chroms):
                    positions.setdefault(str(chrom), []).append(pos[chroms == chrom])
        return [r for c in self.chroms for r in split_regions(c, np.concatenate(positions[c]), size)]


def open_vcf(path: str) -> Genotypes:
    file = _File(path)
    for index in filter(os.path.isfile, (file.path + ".csi", file.path + ".tbi")):
        if int(os.path.getmtime(index)) >= int(os.path.getmtime(path)):
            return IndexedVcf(file, index)
        note(f"'{index}' is older than its file, so it is not used.")
    if file.is_text:
        with suppress(IrregularError):
            return spool(file.origin, file.samples, decode_text(file.body(), len(file.samples)))
    stored = spool(file.origin, file.samples, file.decode(file.vcf))
    with open_binary(path) as whole:  # htslib can take the end of a cut gzip stream for the end of the file
        while whole.read(1 << 20):
            pass
    return stored
