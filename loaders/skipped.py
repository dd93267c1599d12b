"""Counting the variants that a study leaves out, each once, however often its region is read."""

import numpy as np

from ..kernels.scan.design import MIN_SPREAD, frequency_and_spread, is_common
from ..support.errors import note
from .genotypes.variants import Region, Variants

REASONS = ("not in variants", "without variation", "below min_maf", "that no sample carries")
UNLISTED, CONSTANT, RARE, NO_CARRIER = range(len(REASONS))
# By region, keys that tell a variant from the others on its chromosome, and hold its reason.
Skipped = dict[Region, np.ndarray]


def reasons(dosage: np.ndarray, min_maf: float) -> np.ndarray:
    """For each variant, its place in REASONS, or -1."""
    af, squares = frequency_and_spread(dosage)
    return np.select([~is_common(af, min_maf), squares < MIN_SPREAD], [RARE, CONSTANT], -1)


def keys(region: Region, variants: Variants, why: np.ndarray) -> np.ndarray:
    pos = variants.pos if region.chrom else region.start + np.arange(len(variants))
    at_same_place = np.arange(len(pos)) - np.searchsorted(pos, pos)
    return ((pos * 256 + at_same_place % 256) * 4 + why)[why >= 0]


def report(counts: np.ndarray) -> None:
    """`counts` has a number for each of REASONS."""
    if counts.any():
        parts = ", ".join(f"{count:,} {why}" for count, why in zip(counts, REASONS) if count)
        note(f"Skipped {counts.sum():,} variants: {parts}.")


def report_regions(skipped: Skipped) -> None:
    by_chrom, counts = dict[str, list[np.ndarray]](), np.zeros(len(REASONS), int)
    for region, found in skipped.items():
        by_chrom.setdefault(region.chrom, []).append(found)
    for parts in by_chrom.values():
        counts += np.bincount(np.unique(np.concatenate(parts)) % 4, minlength=len(REASONS))
    report(counts)
