"""fine_map, fine_map_sets and fine_map_fit: SuSiE on each phenotype's window."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...kernels.fine_mapping.individuals import Phenotype, PhenotypeFit, fit_phenotype
from ...kernels.fine_mapping.unit_variants import unit_variants
from ...kernels.resampling.schemes import with_intercept
from ...kernels.scan.correlation import Correlations, correlate
from ...loaders.cohort import Cohort
from ...loaders.genotypes.variants import Variants
from ...loaders.study import OK, UNCONVERGED
from ...support.errors import note
from ..runtime import Call, Columns, Tiles
from ..study.method import Outcome, stream
from ..study.pairs import Pairs, describe_pairs, linear_pairs
from ..study.windows import WindowMethod
from .results import Findings, SusieOptions

_SIGNS_DIFFER = "the ranks and the mean move opposite ways"
_NOTES = {
    UNCONVERGED: "The fit did not converge for {:,} phenotypes. Their status says so.",
    _SIGNS_DIFFER: "In {:,} phenotypes a variant moves most samples one way and the mean the other. posterior_mean "
    "follows most samples, and z the mean. Their status says so.",
}


@dataclass(frozen=True)
class _Gene:
    cohort: Cohort
    row: int  # in the cohort
    scan: Correlations
    tested: np.ndarray  # its variants, in the scan
    fitted: PhenotypeFit
    findings: Findings

    @property
    def status(self) -> str:
        if not self.fitted.fit.converged:
            return UNCONVERGED
        return _SIGNS_DIFFER if self.fitted.signs_differ else OK

    def pairs(self, variants: Variants, which: np.ndarray | slice) -> Pairs:
        tested = self.tested[which]
        return linear_pairs(self.cohort, variants, self.scan, np.full(len(tested), self.row), tested)

    def variant_columns(self) -> Columns:
        return self.findings.variant_columns(self.cohort.length[self.row] / self.scan.length[self.tested])


class _FineMap(WindowMethod):
    def __init__(self, call: Call) -> None:
        self._options = SusieOptions.of(call)
        super().__init__(call, phenotypes=16, pairs=None)

    @abstractmethod
    def rows(self, gene: _Gene, variants: Variants) -> Columns | None: ...

    def _df(self, cohort: Cohort) -> int:
        return len(cohort.samples) if self._options.model.as_susier else cohort.df + 1

    def _genes(
        self, cohort: Cohort, variants: Variants, ranges: np.ndarray, scan: Correlations
    ) -> Iterator[_Gene]:
        tested = np.flatnonzero(scan.length)
        dosage = cohort.own_samples(variants.dosage[scan.start + tested])
        units = unit_variants(dosage, scan.af[tested], scan.length[tested], with_intercept(cohort.basis))
        for row, (start, stop) in enumerate(np.searchsorted(scan.start + tested, ranges).T):
            if start == stop:
                continue
            window = slice(start, stop)
            phenotype = Phenotype(cohort.residuals[row], self._df(cohort), bool(cohort.tails.skewed[row]))
            fitted = fit_phenotype(units.take(window), phenotype, self._options.model, cohort.robust)
            sd = cohort.length[row] / (len(cohort.samples) - 1) ** 0.5
            yield _Gene(cohort, row, scan, tested[window], fitted, Findings(fitted.fit, self._options, sd))

    def analyse(
        self, cohorts: list[Cohort], variants: Variants, ranges: list[np.ndarray], outcome: Outcome
    ) -> None:
        traits = [cohort.traits(windows) for cohort, windows in zip(cohorts, ranges)]
        scans = correlate(variants.dosage, self.study.basis, traits, self.study.options.min_maf)
        for cohort, windows, scan in zip(cohorts, ranges, scans):
            for gene in self._genes(cohort, variants, windows, scan):
                outcome.tested.append(cohort.phenotypes[gene.row])
                outcome.counts[gene.status] += 1
                if rows := self.rows(gene, variants):
                    outcome.results.append(rows | {"status": gene.status})

    def finish(self) -> list[Columns]:
        for status, message in _NOTES.items():
            if self.counts[status]:
                note(message.format(self.counts[status]))
        return super().finish()


class _Variants(_FineMap):
    def rows(self, gene: _Gene, variants: Variants) -> Columns:
        pairs = gene.pairs(variants, slice(None))
        return describe_pairs(self.study, variants, [pairs]) | gene.variant_columns()


class _Sets(_FineMap):
    def rows(self, gene: _Gene, variants: Variants) -> Columns | None:
        sets = gene.findings.sets
        if not sets:
            return None
        leads = np.array([credible.members[0] for credible in sets])
        members = [gene.scan.start + gene.tested[credible.members] for credible in sets]
        by_variant = gene.variant_columns()
        return describe_pairs(self.study, variants, [gene.pairs(variants, leads)]) | {
            **{name: by_variant[name][leads] for name in ("pip", "posterior_mean", "posterior_sd")},
            "credible_set": np.arange(1, len(sets) + 1),
            "size": [len(rows) for rows in members],
            "log_bf": gene.fitted.fit.effects.log_bf[[credible.effect for credible in sets]],
            "coverage": [credible.coverage for credible in sets],
            "min_abs_corr": [credible.purity.min_abs_corr for credible in sets],
            "mean_abs_corr": [credible.purity.mean_abs_corr for credible in sets],
            "start_pos": [variants.info["pos"][rows.min()].as_py() for rows in members],
            "end_pos": [variants.info["pos"][rows.max()].as_py() for rows in members],
            "variant_ids": [variants.info["variant_id"].take(rows).to_pylist() for rows in members],
        }


class _Fits(_FineMap):
    def rows(self, gene: _Gene, variants: Variants) -> Columns:
        fit = gene.fitted.fit
        length = gene.cohort.length[gene.row]
        return {
            "phenotype_id": self.study.ids[gene.cohort.phenotypes[gene.row]].as_py(),
            "num_var": len(gene.tested),
            "num_sets": len(gene.findings.sets),
            "residual_variance": fit.variance * length**2,
            "elbo": fit.elbo - self._df(gene.cohort) * np.log(length),
            "iterations": fit.sweeps,
            "converged": fit.converged,
            "skewed": gene.fitted.skewed,
        }


def fine_map(call: Call) -> Tiles:
    return stream(_Variants, call)


def fine_map_sets(call: Call) -> Tiles:
    return stream(_Sets, call)


def fine_map_fit(call: Call) -> Tiles:
    return stream(_Fits, call)
