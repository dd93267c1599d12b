"""qtl_scan: every phenotype against the variants in its window, or against all of them."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ...kernels.scan.correlation import Correlations, correlate
from ...kernels.scan.design import centre
from ...kernels.scan.qtl_scan import select_pairs
from ...kernels.scan.safe_z import count_overstated
from ...loaders.cohort import Cohort
from ...loaders.genotypes.variants import Variants
from ...loaders.study import NOT_BINARY, OK, UNCONVERGED
from ...support.errors import DuckfdrError, note
from ..runtime import Call, Columns, Tiles
from ..study.method import Outcome, stream
from ..study.options import is_mixed, is_normalized
from ..study.pairs import Pairs, describe_pairs, linear_pairs, summarise_pairs
from ..study.windows import WindowMethod
from .conditions import Conditions

# A cohort's correlations, and what makes the columns of some of its pairs.
_Scan = tuple[Correlations, Callable[[np.ndarray, np.ndarray], Pairs]]


class _Linear(WindowMethod):
    def __init__(self, call: Call) -> None:
        self._max_pvalue = call.number("max_pvalue", 0, 1)
        super().__init__(call, *self._tile_size())
        self._conditions = (
            Conditions(call, self.study) if "condition_on" in call and self.tile_count else None
        )

    def cohorts(self, phenotypes: np.ndarray, status: dict[int, str]) -> list[Cohort]:
        cohorts = super().cohorts(phenotypes, status)
        return self._conditions.apply(cohorts, status) if self._conditions else cohorts

    def _tile_size(self) -> tuple[int, int]:
        """By the rows that a tile is likely to return."""
        return 32, int(2**17 / max(self._max_pvalue, 1 / 32))

    def analyse(
        self, cohorts: list[Cohort], variants: Variants, ranges: list[np.ndarray], outcome: Outcome
    ) -> None:
        parts = []
        for cohort, own, (found, pairs_of) in zip(cohorts, ranges, self._scans(cohorts, variants, ranges)):
            first, last = np.clip(own - found.start, 0, len(found.af))
            tested = np.append(0, np.cumsum(found.length > 0))
            outcome.tested.extend(cohort.phenotypes[tested[last] > tested[first]])
            parts.append(pairs := pairs_of(*select_pairs(found, first, last, cohort.df, self._max_pvalue)))
            if cohort.tails.skewed.any():
                outcome.counts["overstated"] += count_overstated(pairs["r"], cohort.df, pairs["z"])
        outcome.results.append(describe_pairs(self.study, variants, parts))

    def _scans(self, cohorts: list[Cohort], variants: Variants, ranges: list[np.ndarray]) -> Iterator[_Scan]:
        traits = [cohort.traits(own) for cohort, own in zip(cohorts, ranges)]
        results = correlate(variants.dosage, self.study.basis, traits, self.study.options.min_maf)
        for cohort, found in zip(cohorts, results):
            yield found, partial(linear_pairs, cohort, variants, found)

    def finish(self) -> list[Columns]:
        if count := self.counts["overstated"]:
            note(
                f"pval_nominal is over ten times too small for {count:,} pairs, whose phenotypes have outliers or "
                "skew. z allows for that, so use p_from_z(z) as the p-value."
            )
        untested = super().finish()
        return untested if self._max_pvalue == 1 else []


class _Mixed(_Linear):
    def __init__(self, call: Call) -> None:
        super().__init__(call)
        self.study.open_relatedness()

    def _tile_size(self) -> tuple[int, int]:
        """Each tile rotates its variants, which more phenotypes then share."""
        return 64, 4 * super()._tile_size()[1]

    def _scans(self, cohorts: list[Cohort], variants: Variants, ranges: list[np.ndarray]) -> Iterator[_Scan]:
        from ..mixed.fitted import Fitted, chrom_of

        for cohort, own in zip(cohorts, ranges):
            fitted = Fitted(self.study, cohort, chrom_of(variants))
            found, lengths = fitted.scan(variants, own)
            yield found, partial(fitted.pairs, variants, found, lengths)


class _Logistic(_Linear):
    def _tile_size(self) -> tuple[int, int]:
        """One phenotype, since every pair needs a fit."""
        return 1, 1

    def analyse(
        self, cohorts: list[Cohort], variants: Variants, ranges: list[np.ndarray], outcome: Outcome
    ) -> None:
        for cohort, own in zip(cohorts, ranges):
            self._fit(cohort, variants, own, outcome)

    def _fit(self, cohort: Cohort, variants: Variants, ranges: np.ndarray, outcome: Outcome) -> None:
        from ...kernels.scan.logistic import as_binary, logistic

        found = centre(
            dosage := cohort.own_samples(variants.dosage), cohort.basis, self.study.options.min_maf
        )
        for i, (first, last) in enumerate(ranges.T):
            if (y := as_binary(cohort.values[i])) is None:
                outcome.status[cohort.phenotypes[i]] = NOT_BINARY
            elif len(v := first + np.flatnonzero(found.length[first:last])):
                tests = logistic(found.values[v], y, cohort.basis)
                tests["status"] = np.where(np.isnan(tests["z"]), UNCONVERGED, OK)
                tests["z"] = cohort.only([i]).tails.capped(tests["z"], dosage, found, v)
                keep = (tests["pval_nominal"] <= self._max_pvalue) | (self._max_pvalue == 1)
                pairs = summarise_pairs(cohort, found, np.full(keep.sum(), i), v[keep], 0)
                pairs |= {name: column[keep] for name, column in tests.items()}
                outcome.results.append(describe_pairs(self.study, variants, [pairs]))
                outcome.tested.append(cohort.phenotypes[i])


class _Counts(_Linear):
    def __init__(self, call: Call) -> None:
        from .counts import CountTests

        super().__init__(call)
        if self.tile_count:
            self._tests = CountTests(call, self.study)

    def _tile_size(self) -> tuple[int, int]:
        return 16, 2**17

    def analyse(
        self, cohorts: list[Cohort], variants: Variants, ranges: list[np.ndarray], outcome: Outcome
    ) -> None:
        parts = [
            {name: values[pairs["pval_nominal"] <= self._max_pvalue] for name, values in pairs.items()}
            for cohort, own in zip(cohorts, ranges)
            for pairs in self._tests.pairs(cohort, variants, own, outcome)
        ]
        if parts:
            outcome.results.append(describe_pairs(self.study, variants, parts))


def qtl_scan(call: Call) -> Tiles:
    family = call.choice("family", ["gaussian", "binomial", "negative_binomial"])
    if "library_sizes" in call and family != "negative_binomial":
        raise DuckfdrError("library_sizes goes with family 'negative_binomial'")
    if family == "gaussian":
        return stream(_Mixed if is_mixed(call) else _Linear, call)
    if is_normalized(call):
        option = "normalize_within" if "normalize_within" in call else "normalize"
        raise DuckfdrError(f"{option} does not go with family '{family}'")
    if is_mixed(call):
        raise DuckfdrError(f"kinship and donors do not go with family '{family}'")
    return stream(_Logistic if family == "binomial" else _Counts, call)
