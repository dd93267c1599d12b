"""VCF and BCF records to dosages, through cyvcf2."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...support.errors import DuckfdrError
from .variants import Variants, as_floats, checked, make_info, stack


def _calls(record: Any, where: str) -> tuple[np.ndarray, np.ndarray]:
    """Each ALT's count per sample, with a haploid call counted twice; and which calls are haploid."""
    alleles = record.genotype.array()  # a last column for phase; -1 is missing and -2 is padding
    first, second = alleles[:, 0], alleles[:, min(1, alleles.shape[1] - 2)]
    if alleles.shape[1] > 3:
        raise DuckfdrError(f"{where} has a call with more than two alleles")
    haploid = (second == -2) | (alleles.shape[1] == 2)
    second = np.where(haploid, first, second)
    haploid &= (haploid & (first >= 0)).any()  # a bare dot is also written for a missing diploid call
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
    try:
        dosage = record.format("DS")
    except Exception:  # cyvcf2 raises the base class
        dosage = None
    if dosage is None or dosage.dtype.kind != "f":
        raise DuckfdrError(f"{origin} needs a header line that declares FORMAT DS with Type=Float")
    dosage = np.where(np.isnan(dosage.T), np.float32("nan"), dosage.T)  # htslib's NaN is a signalling one
    if len(dosage) != len(record.ALT):
        # One DS cannot be split among several alleles, but GT can.
        if not np.isnan(dosage).all() and ("GT" not in fields or len(dosage) > 1):
            raise DuckfdrError(f"{where} has {len(record.ALT)} ALT alleles but {len(dosage)} DS values")
        dosage = np.full((len(record.ALT), dosage.shape[1]), np.nan, np.float32)
    if "GT" not in fields:
        return dosage
    calls, haploid = _calls(record, where)
    # Some tools write a haploid DS on a scale of 0 to 1, and others on a scale of 0 to 2.
    if haploid.any() and not (dosage[:, haploid] > 1.001).any():
        dosage[:, haploid] *= 2
    missing = np.isnan(dosage)
    return np.where(missing, as_floats(calls), dosage) if missing.any() else dosage


def from_records(records: Sequence[Any], samples: int, origin: str) -> Variants:
    """One variant per ALT allele. DS is preferred to GT."""
    records = [record for record in records if record.ALT]
    info = make_info([(r.ID, r.CHROM, r.POS, r.REF, alt) for r in records for alt in r.ALT])
    return checked(info, stack([_dosages(record, origin) for record in records], samples), origin)
