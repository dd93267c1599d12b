"""Counting the variants that are left out or reinterpreted, each once, however often its region is read."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..kernels.scan.design import MIN_SPREAD, frequency_and_spread, is_common
from ..support.errors import note
from .genotypes.marks import REINTERPRETED, SKIPPED, Mark, has, marked
from .genotypes.variants import Region, Variants

_ANY_SKIP = sum(SKIPPED)


def screen(dosage: np.ndarray, min_maf: float) -> np.ndarray:
    """The marks that a variant earns by its dosages."""
    af, squares = frequency_and_spread(dosage)
    gaps = ~(dosage.min(axis=1, initial=0) >= 0)
    rare, constant = marked(~is_common(af, min_maf), Mark.RARE), marked(squares < MIN_SPREAD, Mark.CONSTANT)
    return rare | constant | marked(gaps, Mark.MEAN_FILLED)


def _counts(marks: np.ndarray) -> np.ndarray:
    """For each Mark. A skipped variant counts under its first reason only."""
    marks = np.where(marks & _ANY_SKIP, marks & -marks, marks)
    return np.array([np.count_nonzero(has(marks, mark)) for mark in Mark])


def _report(numbers: np.ndarray) -> None:
    counts = {mark: count for mark, count in zip(Mark, numbers) if count}
    for mark, sentence in REINTERPRETED.items():
        if mark in counts:
            note(sentence.format(f"{counts[mark]:,} variant{'s' * int(counts[mark] > 1)}"))
    if skipped := {why: counts[mark] for mark, why in SKIPPED.items() if mark in counts}:
        parts = ", ".join(f"{count:,} {why}" for why, count in skipped.items())
        note(f"Skipped {sum(skipped.values()):,} variants: {parts}.")


def report(marks: np.ndarray) -> None:
    _report(_counts(marks))


@dataclass
class Tally:
    # By region: keys that tell a marked variant from the others on its chromosome, and its marks.
    regions: dict[Region, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)
    # By region: the places in the option `variants` that were met.
    listed: dict[Region, list[int]] = field(default_factory=dict)

    def add(self, region: Region, variants: Variants, marks: np.ndarray) -> None:
        pos = variants.pos if region.chrom else np.full(len(variants), region.start)
        keys = (pos << 20) + np.arange(len(pos)) - np.searchsorted(pos, pos)
        self.regions[region] = keys[marks != 0], marks[marks != 0]

    def update(self, other: "Tally") -> None:
        self.regions |= other.regions
        self.listed |= other.listed

    def only(self, is_wanted: Callable[[Region], bool]) -> "Tally":
        return Tally(
            {region: found for region, found in self.regions.copy().items() if is_wanted(region)},
            {region: places for region, places in self.listed.copy().items() if is_wanted(region)},
        )

    def report(self) -> None:
        by_chrom, counts = defaultdict(list), np.zeros(len(Mark), int)
        for region, found in self.regions.items():
            by_chrom[region.chrom].append(found)
        for parts in by_chrom.values():
            keys, marks = map(np.concatenate, zip(*parts))
            counts += _counts(marks[np.unique(keys, return_index=True)[1]])
        _report(counts)
