"""A study's genotypes: one file or many, with samples matched by id, within the regions asked for."""

import threading
from collections.abc import Collection, Iterator
from copy import copy
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...support.errors import DuckfdrError, few, note
from .. import chromosomes
from ..matching import locate, shared_samples
from ..unchanged import Snapshot
from .marks import Mark, has, marked
from .stored import StoredGenotypes, fetch_from_parts
from .variants import (
    GenotypeFile,
    Region,
    Variants,
    concat,
    merge_regions,
    split_regions,
    whole_chromosome,
)


def _repeats(info: pa.Table, file: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """Marks for the variants that another file has too, as where chunks overlap. PLINK may swap a SNP's alleles."""
    chrom, pos, ref, alt = (
        info[name].cast(pa.string()).fill_null("") for name in ("chrom", "pos", "ref", "alt")
    )
    is_swapped = pc.and_(pc.equal(pc.binary_length(ref), pc.binary_length(alt)), pc.greater(ref, alt))
    alleles = pc.if_else(is_swapped, alt, ref), pc.if_else(is_swapped, ref, alt)
    name = pc.if_else(pc.and_(info["alt"].is_valid(), info["pos"].is_valid()), "", info["variant_id"])
    keys = pc.dictionary_encode(pc.binary_join_element_wise(chrom, pos, *alleles, name, " ").combine_chunks())
    key, rank = keys.indices.to_numpy(), file + has(marks, Mark.FAILED_FILTER) * (file.max(initial=0) + 1)
    best = np.full(len(keys.dictionary), rank.max(initial=0))
    np.minimum.at(best, key, rank)
    return marked(file != best[key] % (file.max(initial=0) + 1), Mark.REPEATED)


class Genotypes:
    """Variants come with their marks, and those marked UNREAD are for the caller to count and drop."""

    def __init__(
        self, files: list[GenotypeFile], snapshot: Snapshot, regions: list[Region] | None, pass_only: bool
    ) -> None:
        self._snapshot = snapshot  # the files are read bit by bit, for as long as the study runs
        self._files, self._wanted, self._pass_only = files, regions, pass_only
        self.origin, self.samples = few((file.origin for file in files), 1), files[0].samples
        if len(files) > 1:
            kept = set(shared_samples([(file.origin, file.samples) for file in files]))
            self.samples = [name for name in self.samples if name in kept]
        self._columns = [
            None if file.samples == self.samples else locate(self.samples, file.samples) for file in files
        ]
        self._names = {chrom for file in files for chrom in file.chroms}
        self._reading = threading.Lock()  # a kinship that leaves out a chromosome is read from a task
        # The chromosomes of the study's other files, which bear on its species. Set them before reading.
        self.other_chroms: Collection[str] = ()

    @cached_property
    def _may_be_human(self) -> bool:
        stretches = (
            (file, chromosomes.empty_in_humans(chrom)) for file in self._files for chrom in file.chroms
        )
        return chromosomes.may_be_human([self._names, self.other_chroms]) and not any(
            region and len(file.positions(region)) for file, region in stretches
        )

    @cached_property
    def _renamed(self) -> dict[str, str]:
        """Each chromosome's name in the results. PLINK splits X, where a cis window would miss its ends."""
        first: dict[str, str] = {}
        for file in self._files:
            for chrom in file.chroms:
                first.setdefault(chromosomes.bare(chrom), chrom)
        names = {chrom: first[chromosomes.bare(chrom)] for chrom in self._names}
        if len(self._files) == 1:
            names = {chrom: chrom for chrom in names}
        for chrom in (chrom for file in self._files if file.splits_x for chrom in file.chroms):
            part = chromosomes.bare(chrom)
            if part in chromosomes.PARTS_OF_X or (part == "25" and "23" in first and self._may_be_human):
                names[chrom] = first.get("X", first.get("23", "X"))
        own_names = [file.chroms for file in self._files]
        if (
            {"23", "X"} <= first.keys()
            and "24" not in first
            and chromosomes.may_be_human([*own_names, self.other_chroms])
        ):
            note(
                "One file of genotypes has a chromosome 23 and another an X. They are taken to be different."
            )
        return names

    @cached_property
    def chroms(self) -> list[str]:
        return sorted(set(filter(None, self._renamed.values())), key=chromosomes.natural_order)

    def find_chroms(self, wanted: Collection[str]) -> dict[str, str]:
        """Our names for those of another file."""
        present = {*self.chroms, *filter(None, self._names)}
        found = chromosomes.match(wanted, present, lambda: self._may_be_human)
        return {name: self._renamed.get(match, match) for name, match in found.items()}

    @cached_property
    def limits(self) -> list[Region] | None:
        """The regions asked for, under our names and without overlaps."""
        if self._wanted is None:
            return None
        names = self.find_chroms({region.chrom for region in self._wanted})
        if absent := sorted({region.chrom for region in self._wanted} - names.keys()):
            problem = f"names {few(absent)}, but {self.origin} has {few(self.chroms) or 'no chromosomes'}"
            if not names:
                raise DuckfdrError(f"region {problem}")
            note(f"The option region {problem}.")
        return merge_regions(
            own._replace(chrom=names[own.chrom]) for own in self._wanted if own.chrom in names
        )

    def unlimited(self) -> "Genotypes":
        """The same without the regions that were asked for."""
        whole = copy(self)
        whole.limits = None
        return whole

    def clip(self, region: Region) -> list[Region]:
        """The parts of a region that lie within the limits."""
        return [
            Region(region.chrom, max(region.start, limit.start), min(region.end, limit.end))
            for limit in ([region] if self.limits is None else self.limits)
            if limit.chrom == region.chrom and limit.start <= region.end and region.start <= limit.end
        ]

    def _pieces(self, region: Region) -> Iterator[tuple[int, Region]]:
        """The files that may have a part of a region, and that part under their own names."""
        parts = self.clip(region)
        for i, file in enumerate(self._files):
            for chrom in file.chroms:
                if self._renamed[chrom] == region.chrom:
                    yield from ((i, part._replace(chrom=chrom)) for part in parts)

    def _as_ours(self, info: pa.Table, marks: np.ndarray) -> tuple[pa.Table, np.ndarray]:
        for old, new in self._renamed.items():
            if old != new and (moved := pc.equal(info["chrom"], old).fill_null(False)).to_numpy().any():
                info = info.set_column(1, "chrom", pc.if_else(moved, new, info["chrom"]))
                if chromosomes.bare(old) != chromosomes.bare(new):
                    marks = marks | marked(moved.to_numpy(), Mark.MOVED_TO_X)
        return info, marks | marked(has(marks, Mark.FAILED_FILTER) & self._pass_only, Mark.FILTERED)

    def _matched(self, file: int, dosage: np.ndarray) -> np.ndarray:
        columns = self._columns[file]
        return dosage if columns is None else dosage.take(columns, axis=1)

    def read(self, region: Region) -> Variants:
        """The variants of a region, in order."""
        with self._reading, self._snapshot.reading():
            pieces = [(i, self._files[i].read(part)) for i, part in self._pieces(region)]
        blocks = [
            (i, Variants(own.info, self._matched(i, own.dosage), own.marks)) for i, own in pieces if len(own)
        ]
        found = concat([block for _, block in blocks], len(self.samples))
        info, marks = self._as_ours(found.info, found.marks)
        if len(blocks) < 2:
            return Variants(info, found.dosage, marks)
        files = np.repeat([i for i, _ in blocks], [len(block) for _, block in blocks])
        return Variants(info, found.dosage, marks | _repeats(info, files, marks)).sorted()

    def regions(self, size: int) -> list[Region]:
        """Regions of about `size` variants that hold every variant once."""
        found = []
        for chrom in [""] * ("" in self._names) + self.chroms:
            with self._reading, self._snapshot.reading():
                parts = [self._files[i].positions(part) for i, part in self._pieces(whole_chromosome(chrom))]
            if sum(map(len, parts)):
                found += split_regions(chrom, np.sort(np.concatenate(parts)), size)
        return found

    def stored(self) -> StoredGenotypes:
        """The same with access by row. A file that lacks it is first copied to a temporary one."""
        pieces = [piece for limit in self.limits or [] for piece in self._pieces(limit)]
        with self._snapshot.reading():
            parts = [
                file.stored(None if self.limits is None else [region for own, region in pieces if own == i])
                for i, file in enumerate(self._files)
            ]
        info = pa.concat_tables([part.info for part in parts])
        info, marks = self._as_ours(info, np.concatenate([part.marks for part in parts]))
        sizes = [len(part.info) for part in parts]
        if len(parts) > 1:
            marks |= _repeats(info, np.repeat(np.arange(len(parts)), sizes), marks)

        def fetch_one(i: int, rows: np.ndarray) -> np.ndarray:
            return self._matched(i, parts[i].fetch(rows))

        starts = np.cumsum([0, *sizes])

        def fetch(rows: np.ndarray) -> np.ndarray:
            with self._snapshot.reading():
                return fetch_from_parts(fetch_one, starts, len(self.samples), rows)

        return StoredGenotypes(self.origin, self.samples, info, marks, fetch)
