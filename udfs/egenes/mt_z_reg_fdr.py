"""mt_z_reg_fdr and mt_z_reg_fit. SQL hands over a cell for each gene and tissue, with its variants parked."""

from collections.abc import Callable
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ...kernels.egenes import mt_prior
from ...kernels.egenes import mt_z_reg_fdr as kernel
from ...kernels.egenes.mt_configurations import Variants, bits
from ...kernels.pvalues.fdr_adjust import lfdr_qvalue
from ...support.errors import DuckfdrError
from ...support.threads import stop_point
from ..runtime import Call, Columns, from_records, refuse, stash
from ..shrinkage.effects import check_z
from .z_reg_fdr import EFFECTS

_MAX_TISSUES = 10  # SQL refuses more at once, unless its input can be read only once


class _Cell(NamedTuple):
    table: int
    gene: str
    tissue: str
    row: int
    variants: pa.StructArray


class _Analysis(NamedTuple):
    tissues: list[str]
    fit: kernel.Fit | None
    rows: list[Columns]


def _spread(cells: list[_Cell], tissues: list[str]) -> np.ndarray:
    """One gene's z, by variant and tissue."""
    keys, at = np.unique(np.concatenate([cell.variants.field("key") for cell in cells]), return_inverse=True)
    z = np.full((len(keys), len(tissues)), np.nan)
    for cell, rows in zip(cells, np.split(at, np.cumsum([len(cell.variants) for cell in cells]))):
        column = z[:, tissues.index(cell.tissue)]
        column[rows] = cell.variants.field("z")
        if np.count_nonzero(~np.isnan(column)) < len(rows):
            raise DuckfdrError(
                f"gene {cell.gene} has the same variant more than once in tissue {cell.tissue}"
            )
    return z


def _analyse(call: Call, cells: list[_Cell], options: kernel.Options) -> _Analysis:
    tissues = sorted({cell.tissue for cell in cells if len(cell.variants)})
    if len(tissues) > _MAX_TISSUES:
        raise refuse("the number of tissues", f"at most {_MAX_TISSUES}", len(tissues))
    rows = {
        c.row: {"_duckfdr_row": c.row, "num_var": len(c.variants), "status": "no variant to test"}
        for c in cells
    }
    blocks, places = list[np.ndarray](), []
    for _, group in groupby((cell for cell in cells if len(cell.variants)), lambda cell: cell.gene):
        stop_point()
        own = list(group)
        if np.nanmax(np.abs(z := _spread(own, tissues))) > 1e6:
            for cell in own:
                rows[cell.row]["status"] = "infinite z"
        else:
            places += [(cell.row, len(blocks), tissues.index(cell.tissue)) for cell in own]
            blocks.append(z)
    cells.clear()
    if not blocks:
        return _Analysis(tissues, None, list(rows.values()))
    sizes, z = np.array([len(block) for block in blocks]), np.vstack(blocks)
    del blocks
    pa.default_memory_pool().release_unused()  # the cells took as much as z does
    for column in z.T:
        if len(present := column[~np.isnan(column)]):
            check_z(call, present)
    variants = Variants(z, np.repeat(np.arange(len(sizes)), sizes), np.repeat(1 / sizes, sizes))
    found = kernel.fit(variants, options, call.threads)
    _, gene, tissue = np.array(places).T
    tissue_lfdr = np.full_like(found.tissue_lfdr, np.nan)
    tissue_lfdr[gene, tissue] = found.tissue_lfdr[gene, tissue]
    q, tissue_q = lfdr_qvalue(found.lfdr), [lfdr_qvalue(column) for column in tissue_lfdr.T]
    status = "ok" if found.converged else "the fit did not converge"
    for row, g, k in places:
        rows[row] |= {"lfdr": found.lfdr[g], "qvalue": q[g], "tissue_lfdr": tissue_lfdr[g, k]}
        rows[row] |= {
            "tissue_qvalue": tissue_q[k][g],
            "status": status,
        }
    return _Analysis(tissues, found, list(rows.values()))


def _each_table(call: Call, shape: Callable[[_Analysis], Columns]) -> list[Columns]:
    columns = [call.arrow(name).to_pylist() for name in ("table", "gene", "tissue", "row")]
    lists = stash.claim_each(call.arrow("ticket").to_pylist())
    tables: dict[int, list[_Cell]] = {}
    for cell in sorted(map(_Cell, *columns, (one.values for one in lists)), key=lambda cell: cell[:4]):
        tables.setdefault(cell.table, []).append(cell)
    del lists
    options = kernel.Options(
        config_prior=call.choice("config_prior", mt_prior.KINDS),
        effects=call.choice("effects", EFFECTS),
        null_weight=call.number("null_weight", 1),
        null_cor=call.number("null_cor", 0, 0.98) if "null_cor" in call else None,
    )
    return [{"_duckfdr_table": t, **shape(_analyse(call, cells, options))} for t, cells in tables.items()]


def mt_z_reg_fdr(call: Call) -> list[Columns]:
    return _each_table(call, lambda analysis: from_records(analysis.rows))


def mt_z_reg_fit(call: Call) -> list[Columns]:
    def shape(analysis: _Analysis) -> Columns:
        if (fit := analysis.fit) is None:
            return {"num_genes": 0}
        active = bits(np.arange(len(fit.prior)), len(analysis.tissues))
        return {
            "tissues": [analysis.tissues],
            "pi0": fit.prior[0],
            "tissue_pi0": [fit.prior @ ~active],
            "configurations": [["".join(map(str, row)) for row in active.astype(int)]],
            "probabilities": [fit.prior],
            "null_cor": [fit.noise.tolist()],
            "effect_cov": [fit.effects.tolist()],
            "log_likelihood": fit.log_likelihood,
            "converged": fit.converged,
            "num_genes": len(fit.lfdr),
        }

    return _each_table(call, shape)
