"""A study: genotypes, phenotypes and covariates, matched by sample and ready for the kernels."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..kernels.numerics import random
from ..kernels.scan import design
from ..kernels.scan.downdate import omit
from ..kernels.scan.normality import leverage, looks_normal, masked_skew
from ..support.errors import DuckfdrError, few, note
from ..support.threads import stop_point
from .adjustment import complete_cases, sample_levels, without_rare_levels
from .cohort import Cohort
from .genotypes.formats import GenotypeOptions, open_genotypes
from .genotypes.marks import UNREAD, Mark, has, marked
from .genotypes.variants import Region, Variants, concat
from .ids import IdList
from .matching import KnownSamples, locate, shared_samples
from .relatedness.donors import genotyped_as, note_unlisted
from .relatedness.relatedness import Relatedness
from .tables.covariates import read_covariates
from .tables.matrix import Matrix, Source, stack
from .tables.phenotypes import read_phenotypes
from .tally import Tally, screen

OK = "ok"
NO_VARIANTS = "no variant to test"
NOT_BINARY = "values are not 0 and 1, or 1 and 2"
EXPLAINED = "explained by the covariates"
TOO_FEW_SAMPLES = "too few samples with a value"
UNCONVERGED = "the fit did not converge"
MOST_GENOTYPES = 1 << 29  # of a locus that is held whole
_SHUFFLE_STREAM = -1  # resamples take the streams from 0 up


@dataclass(frozen=True)
class StudyOptions:
    genotypes: GenotypeOptions
    phenotypes: list[Source] | None  # None for a function that takes genotypes alone
    covariates: list[Source]
    variants: IdList | None
    samples: IdList | None
    phenotype_ids: IdList | None
    covariate_ids: IdList | None
    cis_window: int | None
    min_maf: float
    normalize: bool
    normalize_within: str | None  # a covariate's id
    robust: bool
    shuffle: int | None  # a seed
    kinship: str | list[Source] | None  # as `Relatedness` takes it
    donors: list[tuple[str | None, str | None]] | None  # samples and their donors
    context: list[Source]
    context_ids: IdList | None


def _shuffled(columns: np.ndarray, seed: int) -> np.ndarray:
    """The samples of one donor stay together."""
    distinct = list(dict.fromkeys(columns.tolist()))
    return np.array(distinct, np.int64)[random.shuffled(len(distinct), seed, _SHUFFLE_STREAM)][
        locate(columns.tolist(), distinct)
    ]


class Study:
    """Phenotypes are numbered in the order of their ids, and samples likewise."""

    def __init__(self, options: StudyOptions) -> None:
        self.options = options
        self.genotypes = open_genotypes(options.genotypes)
        self._genotyped = dict(zip(self.genotypes.samples, self.genotypes.samples))
        if options.donors is not None:
            self._genotyped |= genotyped_as(options.donors, self.genotypes.samples, self.genotypes.origin)
        known = KnownSamples(list(self._genotyped))
        if options.phenotypes is None:
            places: dict[str, list] = {"chrom": [], "pos": [], "end_pos": []}
            phenotypes = Matrix(
                self.genotypes.origin, [], self.genotypes.samples, np.empty((0, len(known))), places
            )
        else:
            phenotypes = read_phenotypes(options.phenotypes, known, options.phenotype_ids)
        self.genotypes.other_chroms = set(filter(None, phenotypes.annotations["chrom"]))
        spans = self._place(phenotypes)
        order = sorted(self._in_reach(spans), key=phenotypes.ids.__getitem__) if known else []
        self.ids = pa.array([phenotypes.ids[i] for i in order], pa.string())
        # Where each phenotype lies, under the genotypes' name for its chromosome; None if nowhere.
        self.spans = [spans[i] for i in order]
        self.covariates: np.ndarray  # samples in rows; they include the context
        self.context: Matrix | None = None
        self._levels: np.ndarray | None = None  # each sample's level of normalize_within
        self.relatedness: Relatedness | None = None
        has_data = bool(order or (known and options.phenotypes is None))
        self.samples, self.covariates = (
            self._match_samples(phenotypes, known) if has_data else ([], np.empty((0, 0)))
        )
        if options.donors is not None and self.samples:
            note_unlisted(options.donors, self.samples)
        # Each sample's column in the genotypes, which the samples of one donor share.
        self.donors = self.columns = locate(
            [self._genotyped[name] for name in self.samples], self.genotypes.samples
        )
        if options.shuffle is not None:
            self.columns = _shuffled(self.donors, options.shuffle)
            note("The genotypes' samples are shuffled, so every discovery is false.")
        self.values = phenotypes.values[
            np.ix_(np.array(order, int), locate(self.samples, phenotypes.samples))
        ]
        self._listed = options.variants and pa.array(options.variants.ids, pa.string())
        self._tally = Tally()
        self._last: tuple[Region, Variants] | None = None
        if has_data and len(self.samples) - 2 - self.basis.shape[1] < 1:
            raise DuckfdrError(
                f"{len(self.samples)} samples and {self.basis.shape[1]} independent covariates "
                "leave no degrees of freedom"
            )

    def open_relatedness(self) -> None:
        """For a method that fits a mixed model, if the options ask for one."""
        options = self.options
        if self.samples and (options.kinship is not None or options.donors is not None):
            self.relatedness = Relatedness(
                options.kinship,
                self.samples,
                self.covariates,
                self.genotypes,
                self.donors,
                options.genotypes.threads,
            )

    def _place(self, phenotypes: Matrix) -> list[Region | None]:
        genotypes, places = self.genotypes, phenotypes.annotations
        names = genotypes.find_chroms(genotypes.other_chroms)
        rows = zip(places["chrom"], places["pos"], places["end_pos"])
        spans = [Region(names[c], a, b) if c in names and a is not None else None for c, a, b in rows]
        if self.options.cis_window is None or any(spans) or not (spans and genotypes.samples):
            return spans
        advice = "has no chrom and pos; use cis_window := NULL to test every variant"
        if not genotypes.other_chroms or not any(places["pos"]):
            raise DuckfdrError(
                f"{phenotypes.origin} {advice}. To add them, pass a GTF to normalize_counts as genes, or join "
                "read_phenotypes to read_genes and name its tss pos"
            )
        if genotypes.chroms:
            raise DuckfdrError(
                f"no chromosome is shared: {phenotypes.origin} has {few(sorted(genotypes.other_chroms))}, "
                f"and {genotypes.origin} has {few(genotypes.chroms)}"
            )
        if genotypes.regions(1000):
            raise DuckfdrError(f"{genotypes.origin} {advice}")
        return spans

    def _window(self, span: Region | None) -> Region | None:
        width = self.options.cis_window or 0
        return span and Region(span.chrom, span.start - width, span.end + width)

    def _in_reach(self, spans: list[Region | None]) -> list[int]:
        """With the option region, a cis study is of the phenotypes whose windows reach it."""
        if self.options.cis_window is None or self.genotypes.limits is None:
            return list(range(len(spans)))
        near = [
            i for i, window in enumerate(map(self._window, spans)) if window and self.genotypes.clip(window)
        ]
        if spans and not near:
            note("No phenotype's cis window reaches the region.")
        return near

    @cached_property
    def windows(self) -> list[Region | None] | None:
        """Each phenotype's cis window; None in a genome-wide study."""
        return None if self.options.cis_window is None else list(map(self._window, self.spans))

    def _match_samples(self, phenotypes: Matrix, known: KnownSamples) -> tuple[list[str], np.ndarray]:
        options = self.options
        if options.covariate_ids and options.covariate_ids.ids and not options.covariates:
            raise DuckfdrError(
                "covariate_ids picks from covariates, so pass that too; it may be the phenotypes' file"
            )
        parts = read_covariates(options.covariates, known, options.covariate_ids)
        covariates = [part for part in parts if part.ids]
        if parts and not covariates:
            reason = "none is picked" if parts[0].samples else f"{parts[0].origin} is empty"
            note(f"No covariate is adjusted for, as {reason}.")
        wanted = None
        if options.samples:
            wanted = set(
                known.respell(sorted(options.samples.among(known, self.genotypes.origin)), "samples")
            )
        contexts = read_covariates(options.context, known, options.context_ids)
        inputs = [(part.origin, part.samples) for part in (phenotypes, *contexts, *covariates)]
        genotyped = self.genotypes.samples
        if options.donors is not None:  # a donor's own id need not name a sample
            named = set(phenotypes.samples)
            donors = {self._genotyped[name] for name in named & self._genotyped.keys()}
            genotyped = [
                name for name, donor in self._genotyped.items() if name in named or donor not in donors
            ]
        samples = shared_samples([(self.genotypes.origin, genotyped), *inputs], wanted)
        if not (covariates or contexts):
            if options.normalize_within is not None:
                raise DuckfdrError("normalize_within names one of the covariates, but there are none")
            return samples, np.empty((len(samples), 0))
        if contexts:
            samples = without_rare_levels(contexts, covariates, samples, options.robust)
        complete = complete_cases([*contexts, *covariates], samples)
        if contexts:
            self.context = stack([part.for_samples(complete.samples) for part in contexts])
        if options.normalize_within is not None:
            self._levels = sample_levels(complete, options.normalize_within)
        return complete.samples, complete.values[np.argsort(complete.ids, kind="stable")].T

    @cached_property
    def basis(self) -> np.ndarray:
        return design.covariate_basis(self.covariates)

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
            patterns.setdefault(np.isnan(self.values[group]).any(axis=0).tobytes(), []).extend(group)
        for pattern, members in patterns.items():
            samples = np.flatnonzero(~np.frombuffer(pattern, bool))
            partial = 2 < len(samples) < len(self.samples)
            omission = omit(self.basis, np.frombuffer(pattern, bool)) if partial else None
            basis = omission.basis if omission else self.basis
            if partial and not omission:
                basis = design.covariate_basis(self.covariates[samples])
            if len(samples) - 2 - basis.shape[1] < 1:
                status.update(dict.fromkeys(members, TOO_FEW_SAMPLES))
                continue
            values = raw = self.values[np.ix_(np.array(members), samples)]
            if self.options.normalize:
                values = self._normalized(raw, samples)
            residuals, length = design.residualize(values, basis)
            for i in np.flatnonzero(length == 0):
                status[members[i]] = EXPLAINED if np.ptp(values[i]) else "constant phenotype"
            if (keep := length > 0).any():
                masked = masked_skew(values[keep], basis)
                if self.options.normalize and basis.shape[1]:
                    # Ranks hide most of the outliers, but the covariates bring back more than a test can see.
                    masked |= ~looks_normal(design.residualize(raw[keep], basis)[0], leverage(basis))
                columns = values[keep], residuals[keep], length[keep]
                yield Cohort(
                    np.array(members)[keep], samples, basis, *columns, self.options.robust, masked, omission
                )

    def _normalized(self, values: np.ndarray, samples: np.ndarray) -> np.ndarray:
        if self._levels is None:
            return np.array([design.inverse_normal(row) for row in values])
        return design.inverse_normal_within(values, self._levels[samples])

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

    @cached_property
    def every_variant(self) -> Variants:
        """For a method that has no window, and needs them all at once."""
        blocks, count = [], 0
        for region in self.genotypes.regions(2048):
            stop_point()
            blocks.append(self._read_afresh(region))
            if (count := count + blocks[-1].dosage.size) > MOST_GENOTYPES:
                raise DuckfdrError(
                    f"without a cis_window all variants are held at once, which works for up to {MOST_GENOTYPES:,} "
                    "genotypes; choose a locus with region"
                )
        return concat(blocks, len(self.samples))

    def matched(self, variants: Variants) -> Variants:
        """From the genotypes' samples to the study's."""
        if np.array_equal(self.columns, np.arange(variants.dosage.shape[1])):
            return variants
        return replace(variants, dosage=variants.dosage.take(self.columns, axis=1))

    def _is_held(self, region: Region) -> bool:
        """Whether a later read may reuse some of its variants."""
        if "every_variant" in vars(self):
            return True
        last = self._last[0] if self._last else None
        return bool(
            last and last.chrom == region.chrom and last.start <= region.end and region.start <= last.end
        )

    def take_tally(self) -> Tally:
        """Of the regions read or reused since the last call. A cluster may lose the tile that first read one."""
        found = self._tally
        self._tally = found.only(self._is_held)
        return found

    def report(self, tally: Tally) -> None:
        """Note what a whole run left out or reinterpreted."""
        tally.report()
        if listing := self.options.variants:
            met = {listing.ids[at] for places in tally.listed.values() for at in places}
            listing.report(listing.ids, met, "the variants that were read")

    def _read_afresh(self, region: Region) -> Variants:
        fresh = self.matched(self.genotypes.read(region))
        marks = fresh.marks | screen(fresh.dosage, self.options.min_maf)
        if self.options.robust:
            varies = ~has(marks, Mark.RARE | Mark.CONSTANT)
            marks |= marked(varies & ~design.has_carrier(fresh.dosage), Mark.NO_CARRIER)
        if self._listed is not None:
            places = pc.index_in(fresh.info["variant_id"], self._listed)
            marks |= marked(places.is_null().to_numpy(), Mark.UNLISTED)
            self._tally.listed[region] = places.drop_null().to_pylist()
        self._tally.add(region, fresh, marks)
        return fresh.take(np.flatnonzero(~has(marks, UNREAD | Mark.UNLISTED | Mark.NO_CARRIER)))
