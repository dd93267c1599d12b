"""fine_map_sumstats: each locus's rows are found in the reference panel, checked against its LD, and fitted."""

from collections import Counter
from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...kernels.fine_mapping.columns import lengths, unit_columns
from ...kernels.fine_mapping.summaries import fit_summaries
from ...kernels.resampling.schemes import with_intercept
from ...loaders.alleles import Match, Sites, match_sites
from ...loaders.genotypes.variants import Region, Variants, concat
from ...loaders.study import OK, UNCONVERGED, Study
from ...support.errors import DuckfdrError, few, note
from ...support.threads import Work, interleave
from ..runtime import Call, Columns, Steps
from ..study.options import open_study
from .match_alleles import note_matches, own_sites
from .results import Findings, Settings

_ABSENT, _CONSTANT = "not in the reference", "does not vary in the reference"
_REPEATED, _TOO_LARGE = "repeated in its locus with another z", "the locus is too large"
_TURNED, _STRAY, _POOR = "sign reversed to fit the LD", "does not fit the LD", "the reference fits poorly"
_POOR_MISFIT = 0.01
_MOST_GENOTYPES = 1 << 27  # the check of a locus holds three copies, as doubles
_NUMBERS = ("pip", "credible_set", "posterior_mean", "posterior_sd", "ld_outlier", "ld_misfit")


def _loci(names: pa.Array, usable: np.ndarray, sites: Sites) -> list[np.ndarray]:
    """Each one's rows. They come along the genome, so that neighbours share what was read."""
    rows = np.flatnonzero(usable)
    table = pa.table(
        {"name": names, "chrom": sites.chrom, "pos": sites.pos, "row": np.arange(len(usable))}
    ).take(rows)
    loci = table.group_by("name").aggregate([("row", "list"), ("chrom", "min"), ("pos", "min")])
    loci = loci.sort_by([(name, "ascending") for name in ("chrom_min", "pos_min", "name")])
    return [own.values.to_numpy() for own in loci["row_list"]]


def _take(sites: Sites, rows: np.ndarray) -> Sites:
    return Sites(*(column.take(rows) for column in sites))


class _Loci:
    """Each locus writes to its own rows of the results."""

    def __init__(self, call: Call) -> None:
        self._settings, self._robust = Settings.of(call), call.flag("robust")
        self._sites, self._names = own_sites(call), call.arrow("locus")
        self._z, self._n = call.column("z", -1e6, 1e6), call.column("n", 3, 1e12)
        if np.isnan(self._sites.pos).all() or self._sites.chrom.null_count == len(self._z):
            raise DuckfdrError("its table needs chrom and pos, to find each locus in the reference")
        self.study: Study = open_study(call.nested("panel"), with_phenotypes=False)
        self._chroms = self.study.genotypes.find_chroms(
            set(pc.unique(self._sites.chrom).drop_null().to_pylist())
        )
        self._usable = ~np.isnan(self._z + self._n) & self._names.is_valid().to_numpy(zero_copy_only=False)
        self.rows = _loci(self._names, self._usable, self._sites)
        self._status = np.array([None, _ABSENT])[self._usable.astype(int)]
        self._numbers = {name: np.full(len(self._z), np.nan) for name in _NUMBERS}
        self._log_bf: list[tuple[np.ndarray, pa.Array]] = []
        self._doubts: dict[str, list[str]] = {_POOR: [], _ABSENT: []}

    def _regions(self, sites: Sites) -> Iterator[Region]:
        for chrom in sorted(self._chroms.keys() & set(pc.unique(sites.chrom).to_pylist())):
            on_it = pc.equal(sites.chrom, chrom).fill_null(False).to_numpy(zero_copy_only=False)
            if len(pos := sites.pos[on_it & (np.abs(sites.pos) < 2**40)]):
                yield Region(self._chroms[chrom], int(pos.min()), int(pos.max()))

    def work(self, rows: np.ndarray) -> Work:
        if len(rows) * len(self.study.samples) > _MOST_GENOTYPES:
            self._status[rows] = _TOO_LARGE
        elif self.study.samples:
            blocks = list(map(self.study.read, self._regions(_take(self._sites, rows))))
            yield [partial(self._analyse, rows, concat(blocks, len(self.study.samples)))]

    def _analyse(self, rows: np.ndarray, panel: Variants) -> None:
        about = lengths(panel.dosage, self.study.basis, self.study.options.min_maf)
        info, ours = (
            (panel.info[name].combine_chunks() for name in panel.info.column_names),
            _take(self._sites, rows),
        )
        ids, chrom, _, ref, alt = info
        ours = ours._replace(chrom=pa.array(map(self._chroms.get, ours.chrom.to_pylist()), pa.string()))
        found = match_sites(ours, Sites(ids, chrom, panel.pos.astype(float), alt, ref, about["af"]))
        strongest, present = rows[np.abs(self._z[rows]).argmax()], found.row >= 0
        rows, v, sign = rows[present], found.row[present], found.sign[present]
        z, clashes = self._z[rows] * sign, np.zeros(len(panel), bool)
        one_z = np.zeros(len(panel))
        one_z[v] = z
        clashes[v[z != one_z[v]]] = True
        self._status[rows] = np.select([about["length"][v] == 0, clashes[v]], [_CONSTANT, _REPEATED], OK)
        if (good := self._status[rows] == OK).any():
            self._fit(rows[good], v[good], sign[good], panel, about)
        if self._status[strongest] in (_ABSENT, _CONSTANT):
            self._doubts[_ABSENT].append(self._names[strongest].as_py())

    def _fit(
        self, rows: np.ndarray, v: np.ndarray, sign: np.ndarray, panel: Variants, about: Columns
    ) -> None:
        """Rows that repeat a variant share its result."""
        v, first, place = np.unique(v, return_index=True, return_inverse=True)
        z, n, length = (self._z[rows] * sign)[first], self._n[rows[first]], about["length"][v]
        columns = unit_columns(panel.dosage[v], about["af"][v], length, with_intercept(self.study.basis))
        susie, kept, (misfit, flipped, stray) = fit_summaries(
            columns, z, n, self._settings.max_signals, self._robust, not self._settings.as_susier
        )
        spread = np.sqrt((len(self.study.samples) - 1) / (n - 1)) / length
        results = Findings(susie, self._settings, (np.median(n) - 1) ** -0.5).variant_columns(spread[kept])
        status = OK if susie.converged else UNCONVERGED
        if misfit > _POOR_MISFIT:  # a wrong panel can also keep the fit from converging, and is the cause
            status = _POOR
            self._doubts[_POOR].append(self._names[rows[0]].as_py())
        turned = flipped & self._robust
        self._status[rows] = np.select([turned, flipped | stray], [_TURNED, _STRAY], status)[place]
        self._numbers["ld_outlier"][rows], self._numbers["ld_misfit"][rows] = (flipped | stray)[place], misfit
        fitted = np.isin(place, kept)
        rows, sign, place = rows[fitted], sign[fitted], np.searchsorted(kept, place[fitted])
        self._log_bf.append((rows, results.pop("log_bf").take(place)))
        for name, values in results.items():
            self._numbers[name][rows] = values[place]
        self._numbers["posterior_mean"][rows] *= sign

    def _report(self) -> None:
        status = self._status[self._usable]
        note_matches(np.where(status == _ABSENT, Match.ABSENT, Match.SAME))
        if counts := [
            f"{name}: {count:,}" for name, count in sorted(Counter(status).items()) if name not in (OK, _POOR)
        ]:
            note(f"Some variants have another status than ok ({'; '.join(counts)}).")
        if names := sorted(self._doubts[_POOR]):
            note(
                f"The reference's LD does not fit the z-scores of {len(names):,} loci ({few(names)}). Doubt their "
                "second and later sets; max_signals := 1 needs no LD."
            )
        if names := sorted(self._doubts[_ABSENT]):
            note(
                f"The reference lacks the strongest variant of {len(names):,} loci, so no set has it: {few(names)}."
            )

    def finish(self) -> Columns:
        self._report()
        place = np.full(len(self._z), -1)
        fitted = np.concatenate([np.empty(0, int), *(rows for rows, _ in self._log_bf)])
        place[fitted] = np.arange(len(fitted))
        log_bf = pa.concat_arrays([pa.array([], pa.list_(pa.float64())), *(own for _, own in self._log_bf)])
        log_bf = log_bf.take(pa.array(place, mask=place < 0))
        return {**self._numbers, "locus_id": self._names, "log_bf": log_bf, "status": self._status}


def fine_map_sumstats(call: Call) -> Steps:
    loci, started = _Loci(call), 0

    def works() -> Iterator[Work]:
        nonlocal started
        for started, rows in enumerate(loci.rows):  # noqa: B007
            yield loci.work(rows)

    for _ in interleave(works(), call.threads):
        yield started / len(loci.rows)
    return loci.finish()
