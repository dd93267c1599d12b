"""VCF and BCF files: by region through an index, or spooled once when there is none."""

import os
import re
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from itertools import islice
from typing import Any

import cyvcf2
import numpy as np
from isal.isal_zlib import error as IsalError

from ...support.errors import DuckfdrError, note
from ...support.storage import temporary_space
from ...support.threads import stop_point
from ..files import MAX_LINE, check_complete, first_bytes, open_binary, read_lines, text_encoding
from ..tables.matrix import check_ids
from .stored import natural_order, spool
from .tabix import Tabix, check_index
from .variants import Genotypes, Region, Variants, concat, split_regions
from .vcf_records import from_records
from .vcf_text import IrregularError, decode_text

_LAST_POSITION = 2**31 - 2


def is_vcf(path: str) -> bool:
    start = first_bytes(path, 80)
    return start.startswith(b"BCF\x02") or start.decode(text_encoding(start), "ignore").startswith(
        "##fileformat=VCF"
    )


def _batches(items: Iterable[Any], samples: int) -> Iterator[list]:
    items = iter(items)
    while batch := list(islice(items, max(8, min(1024, 2**18 // samples)))):
        stop_point()
        yield batch


class _File:
    def __init__(self, path: str, name: str, link: str | None = None) -> None:
        # htslib's own messages would print beside ours.
        cyvcf2.cyvcf2.set_htslib_log_level(0)
        self.name, self.origin = path, f"'{name}'"
        self.path = link or os.path.abspath(path)  # htslib would take a name such as 'data:x' for a URL
        self.is_text = not first_bytes(path).startswith(b"BCF")
        if self.is_text:
            lines = (line for _, line in read_lines(path) if line and not line.startswith("##"))
            header = next(lines, "")
            if not header.startswith("#CHROM\t"):
                raise DuckfdrError(f"{self.origin} has no tab-separated #CHROM line")
            check_ids(header.split("\t")[9:], "sample", self.origin)
        self.vcf = self.open()
        self._declared: set[bytes] = set()
        try:
            self.samples = list(self.vcf.samples)
        except UnicodeError:
            raise DuckfdrError(f"{self.origin} has a sample id that is not UTF-8 text") from None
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

    def check_records(self, chunks: Iterable[bytes]) -> bool:
        """Refuse what htslib would let through: extra calls, and a last call cut to look haploid.

        False if there are blank lines or trailing spaces, which htslib would refuse.
        """
        rest, tabs, tidy = b"", 8 + len(self.samples), True
        for chunk in chunks:
            stop_point()
            *lines, rest = (rest + chunk).split(b"\n")
            for line in (*lines, rest):
                if line.rstrip().count(b"\t") > tabs:
                    raise DuckfdrError(f"{self._record(line)} has more calls than the header has samples")
            self._declare(lines)
            tidy = tidy and all(line.removesuffix(b"\r")[-1:].strip() for line in lines)
            if len(rest) > MAX_LINE:
                raise DuckfdrError(
                    f"{self._record(rest)} is longer than the limit of {MAX_LINE:,} characters"
                )
        self._declare([rest])
        calls = [len(re.split(rb"[/|:]", call)) for call in rest.split(b"\t")[9:]]
        if len(calls) > 1 and calls[-1] < min(calls[:-1]):
            raise DuckfdrError(
                f"{self._record(rest)} looks truncated: its last call is short and no newline follows"
            )
        return tidy and not rest[-1:].isspace()

    def _declare(self, lines: list[bytes]) -> None:
        """On a contig that the header lacks, cyvcf2 overlooks a malformed record and may crash."""
        for chrom in {line[:1000].partition(b"\t")[0] for line in lines if line.strip()} - self._declared:
            if not re.fullmatch(rb'[^\0-\x20,<>"\x7f-\xff]+', chrom):
                raise DuckfdrError(f"{self._record(chrom)} does not begin with a chromosome's name and a tab")
            self.vcf.add_to_header(f"##contig=<ID={chrom.decode()}>")
            self._declared.add(chrom)

    def _record(self, line: bytes) -> str:
        place = b":".join(line[:200].split(b"\t")[:2]).decode(errors="replace")
        return f"the record at {place} in {self.origin}"

    def body(self) -> Iterator[bytes]:
        """The text after the header."""
        with open_binary(self.name) as file:
            yield next((line for line in file if not line.startswith(b"#")), b"")
            while chunk := file.read(1 << 20):
                yield chunk


class IndexedVcf:
    def __init__(self, file: _File, index: str) -> None:
        self._file, self._index, self.renamed = file, index, dict[str, str]()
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
            with suppress(IsalError):
                try:
                    blocks = list(decode_text(self._tabix.chunks(region), len(self.samples)))
                except IrregularError:
                    self._file.check_records(self._tabix.chunks(region))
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


def _open_tidied(path: str) -> Genotypes:
    """Through a copy in the only form of text that htslib reads."""
    with tempfile.NamedTemporaryFile("w", encoding="utf-8", suffix=".vcf") as copy:
        copy.writelines(f"{text}\n" for _, line in read_lines(path) if (text := line.rstrip()))
        copy.flush()
        return _spooled(_File(copy.name, path), True)


def _spooled(file: _File, tidied: bool) -> Genotypes:
    if file.is_text:
        with suppress(IrregularError):
            return spool(file.origin, file.samples, decode_text(file.body(), len(file.samples)))
        if not file.check_records(file.body()) and not tidied:
            return _open_tidied(file.name)
    else:
        check_complete(file.name)  # htslib can take the end of a cut stream for the end of the file
    return spool(file.origin, file.samples, file.decode(file.vcf))


@temporary_space()
def open_vcf(path: str) -> Genotypes:
    if not re.match(rb"BCF|##[^\r\n\0 ]*\r?\n#", first_bytes(path, 4096)):
        return _open_tidied(path)
    indexes = list(filter(os.path.isfile, (path + ".csi", path + ".tbi")))
    stale = [index for index in indexes if int(os.path.getmtime(index)) < int(os.path.getmtime(path))]
    for index in stale:
        note(f"'{index}' is older than its file, so it is not used.")
    # htslib loads any index that it finds along with the header, and a damaged one can crash it.
    if stale and stale == indexes:
        with tempfile.TemporaryDirectory() as folder:
            os.symlink(os.path.abspath(path), alone := os.path.join(folder, "alone"))
            return _spooled(_File(path, path, alone), False)
    for index in indexes:
        check_index(index)
    if fresh := [os.path.abspath(index) for index in indexes if index not in stale]:
        return IndexedVcf(_File(path, path), fresh[0])
    return _spooled(_File(path, path), False)
