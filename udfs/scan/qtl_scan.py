"""qtl_scan: every phenotype against the variants in its window, or against all of them."""

import numpy as np

from ...kernels.scan.design import centre
from ...kernels.scan.qtl_scan import correlate, select_pairs
from ...kernels.scan.safe_z import count_overstated
from ...loaders.genotypes.variants import Variants
from ...loaders.study import NOT_BINARY, OK, Cohort
from ...support.errors import DuckfdrError, note
from ..runtime import Call, Columns, Tiles
from ..study.method import Outcome, stream
from ..study.pairs import describe_pairs, pair_columns
from ..study.windows import WindowMethod


class _Linear(WindowMethod):
    def __init__(self, call: Call) -> None:
        self._max_pvalue = call.number("max_pvalue", 0, 1)
        super().__init__(call, *self._tile_size())

    def _tile_size(self) -> tuple[int, int]:
        """By the rows that a tile is likely to return."""
        return 32, int(2**17 / max(self._max_pvalue, 1 / 32))

    def analyse(self, cohort: Cohort, variants: Variants, ranges: np.ndarray, outcome: Outcome) -> None:
        found = correlate(cohort.dosage(variants), cohort.residuals, cohort.basis, self.study.options.min_maf)
        (first, last), tested = ranges, np.append(0, np.cumsum(found.length > 0))
        outcome.tested.extend(cohort.phenotypes[tested[last] > tested[first]])
        p, v = select_pairs(found, first, last, cohort.df, self._max_pvalue)
        outcome.results.append(pairs := pair_columns(self.study, cohort, variants, found, p, v))
        if cohort.tails.skewed.any():
            outcome.counts["overstated"] += count_overstated(pairs["r"], cohort.df, pairs["z"])

    def finish(self) -> list[Columns]:
        if count := self.counts["overstated"]:
            note(
                f"pval_nominal is over ten times too small for {count:,} pairs, whose phenotypes have outliers or "
                "skew. z allows for that, so use p_from_z(z) as the p-value."
            )
        untested = super().finish()
        return untested if self._max_pvalue == 1 else []


class _Logistic(_Linear):
    def _tile_size(self) -> tuple[int, int]:
        """One phenotype, since every pair needs a fit."""
        return 1, 1

    def analyse(self, cohort: Cohort, variants: Variants, ranges: np.ndarray, outcome: Outcome) -> None:
        from ...kernels.scan.logistic import as_binary, logistic

        found = centre(dosage := cohort.dosage(variants), cohort.basis, self.study.options.min_maf)
        for i, (first, last) in enumerate(ranges.T):
            if (y := as_binary(cohort.values[i])) is None:
                outcome.status[cohort.phenotypes[i]] = NOT_BINARY
            elif len(v := first + np.flatnonzero(found.length[first:last])):
                tests = logistic(found.values[v], y, cohort.basis)
                tests["status"] = np.where(np.isnan(tests["z"]), "the fit did not converge", OK)
                tests["z"] = cohort.only(i).tails.capped(tests["z"], dosage, found, v)
                keep = (tests["pval_nominal"] <= self._max_pvalue) | (self._max_pvalue == 1)
                names = describe_pairs(self.study, cohort, variants, found, np.full(keep.sum(), i), v[keep])
                outcome.results.append({**names, **{name: column[keep] for name, column in tests.items()}})
                outcome.tested.append(cohort.phenotypes[i])


def qtl_scan(call: Call) -> Tiles:
    binary = call.choice("family", ["gaussian", "binomial"]) == "binomial"
    if binary and call.flag("normalize"):
        raise DuckfdrError("normalize does not go with family 'binomial'")
    return stream(_Logistic if binary else _Linear, call)
