"""qtl_scan: every phenotype against the variants in its window, or against all of them."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from duckfdr.kernels.design import centre
from duckfdr.kernels.errors import DuckfdrError
from duckfdr.kernels.qtl_scan import correlate, select_pairs
from duckfdr.loaders.skipped import report_regions
from duckfdr.loaders.study import NO_VARIANTS, NOT_BINARY, OK, Study
from duckfdr.loaders.tiles import Tile, cis_tiles, genome_tiles
from duckfdr.loaders.variants import Variants

from .call import Call, Columns
from .pairs import describe_pairs, pair_columns, variant_ranges
from .study import cis_window, open_study, report_untested
from .work import Tiles


class _Scanned(NamedTuple):
    parts: list[Columns]
    tested: list[int]
    status: dict[int, str]


def _scan(study: Study, tile: Tile, variants: Variants, max_pvalue: float) -> _Scanned:
    out = _Scanned([], [], {})
    for cohort in study.cohorts(tile.phenotypes, out.status):
        found = correlate(cohort.dosage(variants), cohort.residuals, cohort.basis, study.options.min_maf)
        first, last = variant_ranges(variants, tile.windows, cohort)
        tested = np.append(0, np.cumsum(found.length > 0))
        out.tested.extend(cohort.phenotypes[tested[last] > tested[first]])
        p, v = select_pairs(found, first, last, cohort.df, max_pvalue)
        out.parts.append(pair_columns(study, cohort, variants, found, p, v))
    return out


def _scan_binary(study: Study, tile: Tile, variants: Variants, max_pvalue: float) -> _Scanned:
    from duckfdr.kernels.logistic import as_binary, logistic

    out = _Scanned([], [], {})
    for cohort in study.cohorts(tile.phenotypes, out.status):
        found = centre(cohort.dosage(variants), cohort.basis, study.options.min_maf)
        for i, (first, last) in enumerate(variant_ranges(variants, tile.windows, cohort).T):
            if (y := as_binary(cohort.values[i])) is None:
                out.status[cohort.phenotypes[i]] = NOT_BINARY
            elif len(v := first + np.flatnonzero(found.length[first:last])):
                tests = logistic(found.values[v], y, cohort.basis)
                tests["status"] = np.where(np.isnan(tests["z"]), "the fit did not converge", OK)
                keep = (tests["pval_nominal"] <= max_pvalue) | (max_pvalue == 1)
                names = describe_pairs(study, cohort, variants, found, np.full(keep.sum(), i), v[keep])
                out.parts.append({**names, **{name: column[keep] for name, column in tests.items()}})
                out.tested.append(cohort.phenotypes[i])
    return out


def qtl_scan(call: Call) -> Tiles:
    binary = call.choice("family", ["gaussian", "binomial"]) == "binomial"
    if binary and call.flag("normalize"):
        raise DuckfdrError("normalize does not go with family 'binomial'")
    width, max_pvalue = cis_window(call), call.number("max_pvalue", 0, 1)
    study = open_study(call)
    # A tile is sized by the rows that it is likely to return, or by the fits that it needs.
    pairs = 1 if binary else int(2**17 / max(max_pvalue, 1 / 32))
    tiles = (
        genome_tiles(study, pairs) if width is None else cis_tiles(study.windows(width), 1 if binary else 32)
    )
    status = dict.fromkeys(range(len(study.ids)), NO_VARIANTS)

    def load(i: int) -> tuple[Tile, Variants] | None:
        return (tiles[i], study.read(tiles[i].region)) if i < len(tiles) else None

    def compute(loaded: tuple[Tile, Variants] | None) -> _Scanned | None:
        return loaded and (_scan_binary if binary else _scan)(study, *loaded, max_pvalue)

    def collect(_: int, scanned: _Scanned | None) -> list[Columns]:
        if scanned is not None:
            status.update(scanned.status)
            for p in scanned.tested:
                status.pop(p, None)
            return scanned.parts
        # The last tile accounts for the phenotypes that had no test.
        ids = study.ids.take(pa.array(list(status), pa.int64()))
        report_regions(study.skipped)
        report_untested(dict(zip(ids.to_pylist(), status.values())))
        return [{"phenotype_id": ids, "status": list(status.values())}] if max_pvalue == 1 else []

    return Tiles(len(tiles) + 1, load, compute, collect)
