"""fine_map_sumstats: each locus's rows are found in the reference panel, checked against its LD, and fitted."""

from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...kernels.fine_mapping.sets import misses_strongest
from ...kernels.fine_mapping.summaries import fit_summaries
from ...kernels.fine_mapping.unit_variants import Spread, spread_of, unit_variants
from ...kernels.resampling.schemes import with_intercept
from ...loaders.alleles import Sites, match_sites
from ...loaders.genotypes.variants import Region, Variants, concat
from ...loaders.study import OK, UNCONVERGED, Study
from ...support.errors import DuckfdrError, few, note
from ...support.threads import Work, interleave
from ..runtime import Call, Columns, Steps
from ..study.options import open_study
from .results import Findings, SusieOptions
from .sites import note_if_most_are_absent, sites_of_rows

_NO_N = "n is missing"
_ABSENT = "not in the reference"
_UNALIGNED = "its alleles cannot be aligned"
_CONSTANT = "does not vary in the reference"
_REPEATED = "repeated in its locus with another z"
_TOO_LARGE = "the locus is too large"
_TURNED = "sign reversed to fit the LD"
_STRAY = "does not fit the LD"
_EXPLAINED_AWAY = "the strongest variant is in no set"
_POOR = "the reference fits poorly"

_POSSIBLE = {"z": (-1e6, 1e6), "n": (3, 1e12), "af": (0, 1)}
_MOST_GENOTYPES = 1 << 27  # the check of a locus holds a few copies, as doubles
_NUMBERS = ("pip", "credible_set", "posterior_mean", "posterior_sd", "ld_outlier", "ld_misfit")


class _Aligned(NamedTuple):
    """Rows of the table that are in the panel."""

    rows: np.ndarray
    variant: np.ndarray  # in the panel
    sign: np.ndarray

    def take(self, which: np.ndarray) -> "_Aligned":
        return _Aligned(self.rows[which], self.variant[which], self.sign[which])


def _first_status(call: Call, has_locus: np.ndarray) -> np.ndarray:
    """NULL for a row that is no test, and otherwise why it is left out, until it is found in the panel."""
    is_test = has_locus & ~np.isnan(call.column("z"))
    status = np.where(np.isnan(call.column("n")), _NO_N, _ABSENT).astype(object)
    for name, (low, high) in _POSSIBLE.items():
        values = call.column(name)
        impossible = (values < low) | (values > high)
        if (impossible | np.isnan(values)).all():
            call.column(name, low, high)  # the whole column is wrong, which is an error
        status[impossible] = f"{name} is impossible"
    status[~is_test] = None
    return status


def _rows_of_loci(names: pa.Array, usable: np.ndarray, sites: Sites) -> list[np.ndarray]:
    """They come along the genome, so that neighbours share what was read."""
    table = pa.table({"name": names, "chrom": sites.chrom, "pos": sites.pos, "row": np.arange(len(usable))})
    loci = (
        table.filter(usable).group_by("name").aggregate([("row", "list"), ("chrom", "min"), ("pos", "min")])
    )
    loci = loci.sort_by([(name, "ascending") for name in ("chrom_min", "pos_min", "name")])
    return [rows.values.to_numpy() for rows in loci["row_list"]]


def _sites_of_panel(panel: Variants, spread: Spread) -> Sites:
    info = {name: panel.info[name].combine_chunks() for name in panel.info.column_names}
    return Sites(
        variant_id=info["variant_id"],
        chrom=info["chrom"],
        pos=panel.pos.astype(float),
        effect=info["alt"],
        other=info["ref"],
        ref=info["ref"],
        af=spread.af,
    )


class _Loci:
    """Each locus writes to its own rows of the results."""

    def __init__(self, call: Call) -> None:
        self._options = SusieOptions.of(call)
        self._robust = call.flag("robust")
        self._sites = sites_of_rows(call, call.column("af"))
        self._names = call.arrow("locus")
        self._z = call.column("z")
        self._n = call.column("n")
        self._status = _first_status(call, self._names.is_valid().to_numpy(zero_copy_only=False))
        if np.isnan(self._sites.pos).all() or self._sites.chrom.null_count == len(self._z):
            raise DuckfdrError("its table needs chrom and pos, to find each locus in the reference")
        self._study: Study = open_study(call.nested("panel"), with_phenotypes=False)
        self._chroms = self._study.genotypes.find_chroms(
            set(pc.unique(self._sites.chrom).drop_null().to_pylist())
        )
        self._usable = self._status == _ABSENT
        self.rows = _rows_of_loci(self._names, self._usable, self._sites)
        self._numbers = {name: np.full(len(self._z), np.nan) for name in _NUMBERS}
        self._log_bf: list[tuple[np.ndarray, pa.Array]] = []
        self._poor_loci: list[str] = []
        self._loci_without_strongest: list[str] = []

    def _regions(self, sites: Sites) -> Iterator[Region]:
        for chrom in sorted(self._chroms.keys() & set(pc.unique(sites.chrom).to_pylist())):
            on_it = pc.equal(sites.chrom, chrom).fill_null(False).to_numpy(zero_copy_only=False)
            pos = sites.pos[on_it & (np.abs(sites.pos) < 2**40)]
            if len(pos):
                yield Region(self._chroms[chrom], int(pos.min()), int(pos.max()))

    def work(self, rows: np.ndarray) -> Work:
        samples = len(self._study.samples)
        if len(rows) * samples > _MOST_GENOTYPES:
            self._status[rows] = _TOO_LARGE
        elif samples:
            blocks = list(map(self._study.read, self._regions(self._sites.take(rows))))
            yield [partial(self._analyse, rows, concat(blocks, samples))]

    def _align(self, rows: np.ndarray, panel: Variants, spread: Spread) -> _Aligned:
        """The rows that can be fitted. The others get their status."""
        ours = self._sites.take(rows)
        ours = ours._replace(chrom=pa.array(map(self._chroms.get, ours.chrom.to_pylist()), pa.string()))
        found = match_sites(ours, _sites_of_panel(panel, spread))
        self._status[rows[found.row >= 0]] = _UNALIGNED
        aligned = _Aligned(rows, found.row, found.sign).take(~np.isnan(found.sign))

        z = self._z[aligned.rows] * aligned.sign
        one_z = np.zeros(len(panel))
        one_z[aligned.variant] = z
        clashes = np.isin(aligned.variant, aligned.variant[z != one_z[aligned.variant]])
        constant = spread.length[aligned.variant] == 0
        self._status[aligned.rows] = np.select([constant, clashes], [_CONSTANT, _REPEATED], OK)
        return aligned.take(~constant & ~clashes)

    def _analyse(self, rows: np.ndarray, panel: Variants) -> None:
        spread = spread_of(panel.dosage, self._study.basis, self._study.options.min_maf)
        aligned = self._align(rows, panel, spread)
        if len(aligned.rows):
            self._fit(aligned, panel, spread)
        sizes = np.abs(self._z[rows])
        if np.isnan(self._numbers["pip"][rows[sizes == sizes.max()]]).all():
            self._loci_without_strongest.append(self._names[rows[0]].as_py())

    def _fit(self, aligned: _Aligned, panel: Variants, spread: Spread) -> None:
        """Rows that repeat a variant share its result, which is from the largest n."""
        aligned = aligned.take(np.argsort(-self._n[aligned.rows], kind="stable"))
        variants, first, place = np.unique(aligned.variant, return_index=True, return_inverse=True)
        z = (self._z[aligned.rows] * aligned.sign)[first]
        n = self._n[aligned.rows[first]]
        length = spread.length[variants]
        basis = with_intercept(self._study.basis)
        units = unit_variants(panel.dosage[variants], spread.af[variants], length, basis)
        summary = fit_summaries(units, z, n, self._options.model, self._robust)
        findings = Findings(summary.fit, self._options, float(np.median(summary.unit)))

        status = OK if summary.fit.converged else UNCONVERGED
        if status == OK and not summary.ld_is_exact and misses_strongest(z[summary.kept], findings.sets):
            status = _EXPLAINED_AWAY
        # A wrong panel can also keep the fit from converging, and is then the cause.
        if summary.mismatch.fits_poorly:
            status = _POOR
            self._poor_loci.append(self._names[aligned.rows[0]].as_py())
        outlier = summary.mismatch.flipped | summary.mismatch.stray
        turned = summary.mismatch.flipped & self._robust
        self._status[aligned.rows] = np.select([turned, outlier], [_TURNED, _STRAY], status)[place]
        self._numbers["ld_outlier"][aligned.rows] = outlier[place]
        self._numbers["ld_misfit"][aligned.rows] = summary.mismatch.misfit

        genotype_sd = length[summary.kept] / np.sqrt(len(basis) - 1)
        is_kept = np.isin(place, summary.kept)
        self._store(
            aligned.take(is_kept),
            np.searchsorted(summary.kept, place[is_kept]),
            findings.variant_columns(summary.unit / genotype_sd),
        )

    def _store(self, fitted: _Aligned, place: np.ndarray, results: Columns) -> None:
        self._log_bf.append((fitted.rows, results.pop("log_bf").take(place)))
        for name, values in results.items():
            self._numbers[name][fitted.rows] = values[place]
        self._numbers["posterior_mean"][fitted.rows] *= fitted.sign

    def _report(self) -> None:
        counts = Counter(self._status)
        if counts[None] == len(self._status):
            note("fine_map_sumstats: z or locus is NULL in every row, so there are no results.")
        if counts[_NO_N]:
            note(
                f"n is missing for {counts[_NO_N]:,} variants, so they have no results. Pass the study's sample "
                "size, as in coalesce(n, 50000)."
            )
        note_if_most_are_absent(self._status[self._usable] == _ABSENT)
        others = sorted(counts.keys() - {None, OK, _POOR, _NO_N})
        if others:
            listed = "; ".join(f"{status}: {counts[status]:,}" for status in others)
            note(f"Some variants have another status than ok ({listed}).")
        if names := sorted(self._poor_loci):
            note(
                f"The reference's LD does not fit the z-scores of {len(names):,} loci ({few(names)}). Doubt their "
                "second and later sets, or fit one with max_signals := 1."
            )
        if names := sorted(self._loci_without_strongest):
            note(
                f"The strongest variant of {len(names):,} loci was left out, so no set has it: {few(names)}."
            )

    def finish(self) -> Columns:
        self._report()
        fitted = np.concatenate([np.empty(0, int), *(rows for rows, _ in self._log_bf)])
        place = np.full(len(self._z), -1)
        place[fitted] = np.arange(len(fitted))
        empty = pa.array([], pa.list_(pa.float64()))
        log_bf = pa.concat_arrays([empty, *(lists for _, lists in self._log_bf)])
        return {
            **self._numbers,
            "locus_id": self._names,
            "log_bf": log_bf.take(pa.array(place, mask=place < 0)),
            "status": self._status,
        }


def fine_map_sumstats(call: Call) -> Steps:
    loci = _Loci(call)
    started = 0

    def works() -> Iterator[Work]:
        nonlocal started
        for started, rows in enumerate(loci.rows):  # noqa: B007
            yield loci.work(rows)

    for _ in interleave(works(), call.threads):
        yield started / len(loci.rows)
    return loci.finish()
