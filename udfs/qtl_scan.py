"""qtl_scan: every phenotype against the variants in its window, or against all of them."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from duckfdr.kernels.errors import few, note
from duckfdr.kernels.qtl_scan import correlate, select_pairs
from duckfdr.loaders.study import NO_VARIANTS, Study
from duckfdr.loaders.tiles import Tile, cis_tiles, genome_tiles
from duckfdr.loaders.variants import Variants

from .call import Call, Columns
from .jobs import Tiles
from .pairs import pair_columns, variant_ranges
from .study import cis_window, open_study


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


def qtl_scan(call: Call) -> Tiles:
    call.choice("family", ["gaussian"])
    width, max_pvalue = cis_window(call), call.number("max_pvalue", 0, 1)
    study = open_study(call)
    # A tile is sized by the rows that it is likely to return.
    pairs = int(2**17 / max(max_pvalue, 1 / 32))
    tiles = genome_tiles(study, pairs) if width is None else cis_tiles(study.windows(width), 32)
    status = dict.fromkeys(range(len(study.ids)), NO_VARIANTS)

    def load(i: int) -> tuple[Tile, Variants] | None:
        return (tiles[i], study.read(tiles[i].region)) if i < len(tiles) else None

    def compute(loaded: tuple[Tile, Variants] | None) -> _Scanned | None:
        return loaded and _scan(study, *loaded, max_pvalue)

    def collect(_: int, scanned: _Scanned | None) -> list[Columns]:
        if scanned is not None:
            status.update(scanned.status)
            for p in scanned.tested:
                status.pop(p, None)
            return scanned.parts
        # The last tile accounts for the phenotypes that had no test.
        ids = study.ids.take(pa.array(list(status), pa.int64()))
        if status:
            note(
                f"Could not test {len(ids):,} phenotypes ({', '.join(sorted(set(status.values())))}): {few(ids)}."
            )
        return [{"phenotype_id": ids, "status": list(status.values())}] if max_pvalue == 1 else []

    return Tiles(len(tiles) + 1, load, compute, collect)
