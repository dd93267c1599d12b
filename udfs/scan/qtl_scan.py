"""qtl_scan: every phenotype against the variants in its window, or against all of them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ...kernels.scan.design import centre
from ...kernels.scan.qtl_scan import correlate, select_pairs
from ...kernels.scan.safe_z import count_overstated
from ...loaders.genotypes.variants import Variants
from ...loaders.skipped import Skipped, report_regions
from ...loaders.study import NO_VARIANTS, NOT_BINARY, OK, Study
from ...loaders.tiles import Tile, cis_tiles, genome_tiles
from ...support.errors import DuckfdrError, note
from ..runtime.call import Call, Columns
from ..runtime.parts import Parts
from ..runtime.work import Tiles
from ..study.options import cis_window, open_study, report_untested
from ..study.pairs import describe_pairs, pair_columns, variant_ranges


class _Scanned(NamedTuple):
    parts: list[Columns]
    tested: list[int]
    status: dict[int, str]
    skipped: Skipped
    overstated: list[int]


def _scan(study: Study, tile: Tile, variants: Variants, max_pvalue: float) -> _Scanned:
    out = _Scanned([], [], {}, {}, [])
    for cohort in study.cohorts(tile.phenotypes, out.status):
        found = correlate(cohort.dosage(variants), cohort.residuals, cohort.basis, study.options.min_maf)
        first, last = variant_ranges(variants, tile.windows, cohort)
        tested = np.append(0, np.cumsum(found.length > 0))
        out.tested.extend(cohort.phenotypes[tested[last] > tested[first]])
        p, v = select_pairs(found, first, last, cohort.df, max_pvalue)
        out.parts.append(pairs := pair_columns(study, cohort, variants, found, p, v))
        if cohort.tails.skewed.any():
            out.overstated.append(count_overstated(pairs["r"], cohort.df, pairs["z"]))
    return out


def _scan_binary(study: Study, tile: Tile, variants: Variants, max_pvalue: float) -> _Scanned:
    from ...kernels.scan.logistic import as_binary, logistic

    out = _Scanned([], [], {}, {}, [])
    for cohort in study.cohorts(tile.phenotypes, out.status):
        found = centre(dosage := cohort.dosage(variants), cohort.basis, study.options.min_maf)
        for i, (first, last) in enumerate(variant_ranges(variants, tile.windows, cohort).T):
            if (y := as_binary(cohort.values[i])) is None:
                out.status[cohort.phenotypes[i]] = NOT_BINARY
            elif len(v := first + np.flatnonzero(found.length[first:last])):
                tests = logistic(found.values[v], y, cohort.basis)
                tests["status"] = np.where(np.isnan(tests["z"]), "the fit did not converge", OK)
                tests["z"] = cohort.only(i).tails.capped(tests["z"], dosage, found, v)
                keep = (tests["pval_nominal"] <= max_pvalue) | (max_pvalue == 1)
                names = describe_pairs(study, cohort, variants, found, np.full(keep.sum(), i), v[keep])
                out.parts.append({**names, **{name: column[keep] for name, column in tests.items()}})
                out.tested.append(cohort.phenotypes[i])
    return out


class _Scan:
    def __init__(self, call: Call) -> None:
        self._binary = binary = call.choice("family", ["gaussian", "binomial"]) == "binomial"
        if binary and call.flag("normalize"):
            raise DuckfdrError("normalize does not go with family 'binomial'")
        width, self.max_pvalue = cis_window(call), call.number("max_pvalue", 0, 1)
        self.study = study = open_study(call)
        # A tile is sized by the rows that it is likely to return, or by the fits that it needs.
        pairs = 1 if binary else int(2**17 / max(self.max_pvalue, 1 / 32))
        self.tiles = (
            genome_tiles(study, pairs)
            if width is None
            else cis_tiles(study.windows(width), 1 if binary else 32)
        )

    def load(self, i: int) -> Callable[[], _Scanned]:
        """Read a tile's variants, and return the rest of its work."""
        tile = self.tiles[i]
        variants, skipped = self.study.read(tile.region), self.study.take_skipped()
        scan = _scan_binary if self._binary else _scan
        return lambda: scan(self.study, tile, variants, self.max_pvalue)._replace(skipped=skipped)


def _on_worker(call: Call) -> Callable[[int], _Scanned]:
    scan = _Scan(call)
    return lambda i: scan.load(i)()


def _report_overstated(count: int) -> None:
    if count:
        note(
            f"pval_nominal is over ten times too small for {count:,} pairs, whose phenotypes have outliers or skew. "
            "z allows for that, so use p_from_z(z) as the p-value."
        )


def qtl_scan(call: Call) -> Tiles:
    parts, scan = Parts(call), _Scan(call)
    count, ids = len(scan.tiles), scan.study.ids
    parts.start(count, _on_worker, bulky=True)
    status, skipped = dict.fromkeys(range(len(ids)), NO_VARIANTS), Skipped()
    overstated: list[int] = []

    def load(i: int) -> Callable[[], _Scanned | None]:
        saved = parts.saved(i)
        if saved is not None or parts.on_cluster or i == count:
            return lambda: saved
        work = scan.load(i)
        return lambda: parts.save(i, work())

    def collect(i: int, scanned: _Scanned | None) -> list[Columns]:
        if i < count:
            found: _Scanned = scanned or parts.from_cluster(i)
            skipped.update(found.skipped)
            status.update(found.status)
            overstated.extend(found.overstated)
            for p in found.tested:
                status.pop(p, None)
            return found.parts
        # The last tile accounts for the phenotypes that had no test.
        untested = ids.take(pa.array(list(status), pa.int64()))
        report_regions(skipped)
        _report_overstated(sum(overstated))
        report_untested(dict(zip(untested.to_pylist(), status.values())))
        return [{"phenotype_id": untested, "status": list(status.values())}] if scan.max_pvalue == 1 else []

    return Tiles(count + 1, load, lambda work: work(), collect)
