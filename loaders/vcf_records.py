"""VCF and BCF records to dosages: any record through cyvcf2, and plain diploid calls straight from text."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from duckfdr.kernels.errors import DuckfdrError
from duckfdr.kernels.jit import kernel

from .variants import Variants, as_floats, checked, make_info, stack


def _calls(record: Any, where: str) -> tuple[np.ndarray, np.ndarray]:
    """Each ALT's count per sample, with a haploid call counted twice; and which calls are haploid."""
    alleles = record.genotype.array()  # a last column for phase; -1 is missing and -2 is padding
    first, second = alleles[:, 0], alleles[:, min(1, alleles.shape[1] - 2)]
    if alleles.shape[1] > 3:
        raise DuckfdrError(f"{where} has a call with more than two alleles")
    haploid = (second == -2) | (alleles.shape[1] == 2)
    second = np.where(haploid, first, second)
    if max(first.max(), second.max()) > len(record.ALT):
        raise DuckfdrError(f"{where} has a call for an allele that it does not list")
    wanted = np.arange(1, len(record.ALT) + 1)[:, None]
    counts = (first == wanted).view(np.int8) + (second == wanted).view(np.int8)
    counts[:, np.minimum(first, second) < 0] = -1
    return counts, haploid


def _dosages(record: Any, origin: str) -> np.ndarray:
    where = f"the record at {record.CHROM}:{record.POS} in {origin}"
    fields = record.FORMAT
    if "DS" not in fields:
        if "GT" not in fields:
            raise DuckfdrError(f"{where} has neither GT nor DS")
        return _calls(record, where)[0]
    dosage = record.format("DS")
    if dosage.dtype.kind != "f":
        raise DuckfdrError(f"{origin} needs a header line that declares FORMAT DS with Type=Float")
    dosage = dosage.T.copy()
    if len(dosage) != len(record.ALT):
        if not np.isnan(dosage).all() and "GT" not in fields:
            raise DuckfdrError(f"{where} has {len(record.ALT)} ALT alleles but {len(dosage)} DS values")
        dosage = np.full((len(record.ALT), dosage.shape[1]), np.nan, np.float32)
    if "GT" not in fields:
        return dosage
    calls, haploid = _calls(record, where)
    if haploid.any():
        # Some tools write a haploid DS on a scale of 0 to 1, and others on a scale of 0 to 2.
        carriers = dosage[:, haploid][calls[:, haploid] == 2]
        if not (carriers > 1.001).any() and not (dosage[:, haploid] > 1.001).any():
            dosage[:, haploid] *= 2
    missing = np.isnan(dosage)
    return np.where(missing, as_floats(calls), dosage) if missing.any() else dosage


def from_records(records: Sequence[Any], samples: int, origin: str) -> Variants:
    """One variant per ALT allele. DS is preferred to GT."""
    records = [record for record in records if record.ALT]
    info = make_info([(r.ID, r.CHROM, r.POS, r.REF, alt) for r in records for alt in r.ALT])
    return checked(info, stack([_dosages(record, origin) for record in records], samples), origin)


@kernel
def _count_alleles(calls: np.ndarray, row: np.ndarray, allele: np.ndarray, alts: np.ndarray, out: np.ndarray) -> bool:
    """Read calls such as '0|1\\t' as little-endian words. False if any word is something else."""
    regular = True
    for v in range(len(out)):
        words, wanted, top = calls[row[v]], np.uint8(allele[v]), np.uint8(min(alts[v], 9))
        dot = np.uint8(254)  # '.' minus '0'
        for i in range(len(words)):
            word = words[i]
            a, b = np.uint8(word - 48), np.uint8((word >> 16) - 48)
            frame = np.uint32(word & 0xFF00FF00)
            regular &= ((frame == 0x09007C00) | (frame == 0x09002F00)) & ((a <= top) | (a == dot)) & ((b <= top) | (b == dot))
            out[v, i] = -1 if (a == dot) | (b == dot) else np.int8(a == wanted) + np.int8(b == wanted)
    return regular


def from_plain_calls(lines: Sequence[str], samples: int) -> Variants | None:
    """The fast path, for text whose only field is a three-character GT. None for anything else.

    htslib spends ten times as long on such text, which would be most of a scan's time.
    """
    records, texts, rows = [], [], []
    for line in lines:
        fields = line.split("\t", 9)
        if len(fields) < 10 or fields[8] != "GT" or len(fields[9]) != 4 * samples - 1:
            return None
        if not (fields[1].isascii() and fields[1].isdecimal() and len(fields[1]) < 16):
            return None
        alts = fields[4].split(",") if fields[4] != "." else []
        for k, alt in enumerate(alts, 1):
            records.append((fields[2], fields[0], int(fields[1]), fields[3], alt))
            rows.append((len(texts), k, len(alts)))
        texts.append(fields[9])
    text = "\t".join([*texts, ""]).encode("ascii", "replace")
    row, allele, alt_counts = np.array(rows, np.int64).reshape(-1, 3).T.copy()
    out = np.empty((len(rows), samples), np.int8)
    if alt_counts.max(initial=0) > 9:
        return None
    regular = _count_alleles(np.frombuffer(text, "<u4").reshape(-1, samples), row, allele, alt_counts, out)
    return Variants(make_info(records), out) if regular else None
