"""A study: genotypes, phenotypes and covariates, matched by sample and ready for the kernels."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..kernels.numerics import random
from ..kernels.scan import design
from ..kernels.scan.normality import leverage, looks_normal, masked_skew
from ..kernels.scan.safe_z import Tails
from ..support.errors import DuckfdrError, few, note
from . import skipped
from .genotypes.formats import open_genotypes
from .genotypes.variants import Region, Variants, concat
from .matching import locate, match_chromosomes, shared_samples
from .tables.covariates import read_covariates
from .tables.matrix import Source
from .tables.phenotypes import read_phenotypes

OK = "ok"
NO_VARIANTS = "no variant to test"
NOT_BINARY = "values are not 0 and 1, or 1 and 2"
_SHUFFLE_STREAM = -1  # resamples take the streams from 0 up


@dataclass(frozen=True)
class StudyOptions:
    genotypes: Source
    phenotypes: Source
    covariates: Source | None
    variants: pa.Array | None
    min_maf: float
    normalize: bool
    robust: bool
    shuffle: int | None  # a seed


@dataclass(frozen=True)
class Cohort:
    """Phenotypes observed in the same samples, with the covariates removed."""

    phenotypes: np.ndarray
    samples: np.ndarray  # positions in Study.samples
    basis: np.ndarray
    values: np.ndarray
    residuals: np.ndarray  # of unit length
    length: np.ndarray
    robust: bool
    masked: np.ndarray  # whose skew the residuals may not show

    @cached_property
    def tails(self) -> Tails:
        return Tails(self.residuals, self.basis, self.robust, self.masked)

    @property
    def df(self) -> int:
        return len(self.samples) - 2 - self.basis.shape[1]

    def only(self, i: int) -> "Cohort":
        rows = ("phenotypes", "values", "residuals", "length", "masked")
        return replace(self, **{name: getattr(self, name)[i : i + 1] for name in rows})

    def dosage(self, variants: Variants) -> np.ndarray:
        whole = len(self.samples) == variants.dosage.shape[1]
        return variants.dosage if whole else variants.dosage.take(self.samples, axis=1)


class Study:
    """Phenotypes are numbered in the order of their ids, and samples likewise."""

    def __init__(self, options: StudyOptions) -> None:
        self.options = options
        self.genotypes = open_genotypes(options.genotypes)
        known = set(self.genotypes.samples)
        self._phenotypes = phenotypes = read_phenotypes(options.phenotypes, known)
        order = sorted(range(len(phenotypes.ids)), key=phenotypes.ids.__getitem__) if known else []
        self.ids = pa.array([phenotypes.ids[i] for i in order], pa.string())
        self._order = order
        self._covariates: np.ndarray
        self.samples, self._covariates = self._match_samples(known) if order else ([], np.empty((0, 0)))
        self.columns = locate(self.samples, self.genotypes.samples)
        if options.shuffle is not None:
            self.columns = self.columns[random.shuffled(len(self.samples), options.shuffle, _SHUFFLE_STREAM)]
            note("The genotypes' samples are shuffled, so every discovery is false.")
        self._values = phenotypes.values[
            np.ix_(np.array(order, int), locate(self.samples, phenotypes.samples))
        ]
        phenotypes.values = self._values
        self._skipped: skipped.Skipped = {}
        self._last: tuple[Region, Variants] | None = None
        if order and len(self.samples) - 2 - self._basis.shape[1] < 1:
            raise DuckfdrError(
                f"{len(self.samples)} samples and {self._basis.shape[1]} independent covariates "
                "leave no degrees of freedom"
            )

    def _match_samples(self, known: set[str]) -> tuple[list[str], np.ndarray]:
        inputs = [(x.origin, x.samples) for x in (self.genotypes, self._phenotypes)]
        source = self.options.covariates
        covariates = None if source is None else read_covariates(source, known)
        if covariates is None or not covariates.ids:
            if covariates is not None:
                note(f"No covariate is adjusted for, as {covariates.origin} is empty.")
            samples = shared_samples(inputs)
            return samples, np.empty((len(samples), 0))
        samples = shared_samples([*inputs, (covariates.origin, covariates.samples)])
        values = covariates.values[np.argsort(covariates.ids)][:, locate(samples, covariates.samples)].T
        complete = ~np.isnan(values).any(axis=1)
        if not complete.any():
            raise DuckfdrError(f"every sample has a missing value in {covariates.origin}")
        if dropped := [name for name, ok in zip(samples, complete) if not ok]:
            note(f"Dropped {len(dropped):,} samples with a missing covariate: {few(dropped)}.")
        return [name for name, ok in zip(samples, complete) if ok], values[complete]

    @cached_property
    def _basis(self) -> np.ndarray:
        return design.covariate_basis(self._covariates)

    def _annotation(self, name: str) -> list:
        return [self._phenotypes.annotations[name][i] for i in self._order]

    @cached_property
    def spans(self) -> list[Region | None]:
        """Where each phenotype lies, under the genotypes' name for its chromosome; None if nowhere."""
        chroms, starts, ends = map(self._annotation, ("chrom", "pos", "end_pos"))
        renamed = self.genotypes.renamed
        names = match_chromosomes(set(filter(None, chroms)), {*self.genotypes.chroms, *renamed})
        names = {wanted: renamed.get(name, name) for wanted, name in names.items()}
        spans = zip(chroms, starts, ends)
        return [Region(names[c], a, b) if c in names and a is not None else None for c, a, b in spans]

    def windows(self, width: int) -> list[Region | None]:
        """Each phenotype's cis window."""
        if len(self.ids) and not any(self.spans):
            wanted = sorted(set(filter(None, self._annotation("chrom"))))
            if not wanted or not any(self._annotation("pos")):
                raise DuckfdrError(
                    f"{self._phenotypes.origin} has no chrom and pos; use cis_window := NULL to test every variant"
                )
            if self.genotypes.chroms:
                raise DuckfdrError(
                    f"no chromosome is shared: {self._phenotypes.origin} has {few(wanted)}, "
                    f"and {self.genotypes.origin} has {few(self.genotypes.chroms)}"
                )
            if self.genotypes.regions(1000):
                raise DuckfdrError(
                    f"{self.genotypes.origin} has no chrom and pos; use cis_window := NULL to test every variant"
                )
        return [span and Region(span.chrom, span.start - width, span.end + width) for span in self.spans]

    def cohorts(self, phenotypes: np.ndarray, status: dict[int, str]) -> Iterator[Cohort]:
        """Split phenotypes by the samples they lack. Those that cannot be tested go into `status`."""
        return self._cohorts([[p] for p in phenotypes.tolist()], status)

    def grouped_cohorts(self, groups: list[list[int]], status: dict[int, str]) -> Iterator[Cohort]:
        """The same, with each group on the samples that all its testable members have."""
        list(self._cohorts([[p] for group in groups if len(group) > 1 for p in group], status))
        return self._cohorts([[p for p in group if p not in status] for group in groups], status)

    def _cohorts(self, groups: list[list[int]], status: dict[int, str]) -> Iterator[Cohort]:
        patterns: dict[bytes, list[int]] = {}
        for group in filter(None, groups):
            patterns.setdefault(np.isnan(self._values[group]).any(axis=0).tobytes(), []).extend(group)
        for pattern, members in patterns.items():
            samples = np.flatnonzero(~np.frombuffer(pattern, bool))
            partial = 2 < len(samples) < len(self.samples)
            basis = design.covariate_basis(self._covariates[samples]) if partial else self._basis
            if len(samples) - 2 - basis.shape[1] < 1:
                status.update(dict.fromkeys(members, "too few samples with a value"))
                continue
            values = raw = self._values[np.ix_(np.array(members), samples)]
            if self.options.normalize:
                values = np.array([design.inverse_normal(row) for row in values])
            residuals, length = design.residualize(values, basis)
            for i in np.flatnonzero(length == 0):
                status[members[i]] = (
                    "explained by the covariates" if np.ptp(values[i]) else "constant phenotype"
                )
            if (keep := length > 0).any():
                masked = masked_skew(values[keep], basis)
                if self.options.normalize and basis.shape[1]:
                    # Ranks hide most of the outliers, but the covariates bring back more than a test can see.
                    masked |= ~looks_normal(design.residualize(raw[keep], basis)[0], leverage(basis))
                columns = values[keep], residuals[keep], length[keep]
                yield Cohort(np.array(members)[keep], samples, basis, *columns, self.options.robust, masked)

    def read(self, region: Region) -> Variants:
        """The kept variants of a region, for the matched samples. What the last call read is reused."""
        last, start, kept = self._last, region.start, []
        if last and last[0].chrom == region.chrom and last[0].start <= region.start <= last[0].end:
            if last[0] == region:
                return last[1]
            kept, start = [last[1].within(region)], last[0].end + 1
        if start <= region.end:
            kept.append(self._read_afresh(Region(region.chrom, start, region.end)))
        self._last = (region, concat(kept, len(self.samples)))
        return self._last[1]

    def take_skipped(self) -> skipped.Skipped:
        """The variants left out of the regions read since the last call."""
        found, self._skipped = self._skipped, {}
        return found

    def _read_afresh(self, region: Region) -> Variants:
        fresh = self.genotypes.read(region)
        if not np.array_equal(self.columns, np.arange(fresh.dosage.shape[1])):
            fresh = Variants(fresh.info, fresh.dosage.take(self.columns, axis=1))
        why = skipped.reasons(fresh.dosage, self.options.min_maf)
        if self.options.robust:
            why[(why < 0) & ~design.has_carrier(fresh.dosage)] = skipped.NO_CARRIER
        if self.options.variants is not None:
            why[~pc.is_in(fresh.info["variant_id"], self.options.variants).to_numpy()] = skipped.UNLISTED
        self._skipped[region] = skipped.keys(region, fresh, why)
        return fresh.take(np.flatnonzero((why != skipped.UNLISTED) & (why != skipped.NO_CARRIER)))
