"""rank_cover on the lists that SQL has gathered for a vector of groups."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...kernels.dependence import rank_cover as kernel
from ...kernels.dependence.count import METRICS
from ...support.errors import DuckfdrError
from ..runtime import Call, Columns


def _sort_key(value: object) -> tuple:
    """DuckDB's order for values that Arrow cannot rank: field by field, with NULL last."""
    if isinstance(value, pa.MonthDayNano):
        return (False, (value.months * 30 + value.days) * 86_400 * 10**9 + value.nanoseconds)
    if isinstance(value, dict | list | tuple):
        return (False, tuple(map(_sort_key, value.values() if isinstance(value, dict) else value)))
    return (value is None, value)


def _in_order(values: pa.Array) -> np.ndarray:
    """Floats that sort and tie as the values do, with NaN for NULL."""
    if pa.types.is_null(values.type):
        return np.full(len(values), np.nan)
    if pa.types.is_dictionary(values.type):  # an ENUM
        values = values.indices
    if pa.types.is_floating(values.type) or (pa.types.is_integer(values.type) and values.type.bit_width < 64):
        return values.to_numpy(zero_copy_only=False).astype(float, copy=False)
    if pa.types.is_nested(values.type) or pa.types.is_interval(values.type):
        keys = list(map(_sort_key, values.to_pylist()))
        place = {key: i for i, key in enumerate(sorted(set(keys)))}
        ranks = np.array([place[key] for key in keys], float)
    else:
        ranks = pc.rank(values, tiebreaker="dense").to_numpy().astype(float)
    return np.where(values.is_valid().to_numpy(zero_copy_only=False), ranks, np.nan)


def rank_cover(call: Call, lists: pa.StructArray) -> Columns:
    hybrid = call.choice("method", ["rank_cover", "hybrid"]) == "hybrid"
    options = kernel.Options(
        call.choice("metric", METRICS), hybrid, call.seed, call.threads, call.flag("robust")
    )
    adjusted, strata = call.flag("adjusted"), call.integer("strata", 1) if "strata" in call else None
    if hybrid and adjusted:
        raise DuckfdrError("method 'hybrid' cannot be combined with adjust_for")
    if strata and not adjusted:
        raise DuckfdrError("strata needs adjust_for")
    columns = [_in_order(lists.field(name).flatten()) for name in ("x", "y", "z")[: 2 + adjusted]]
    sizes = pc.list_value_length(lists.field("x")).fill_null(0).to_numpy().astype(np.int64)
    if not (complete := ~np.logical_or.reduce([np.isnan(column) for column in columns])).all():
        sizes = np.bincount(np.repeat(np.arange(len(sizes)), sizes)[complete], minlength=len(sizes))
        columns = [column[complete] for column in columns]
    starts, flat = np.cumsum(sizes) - sizes, np.zeros((2, len(sizes)), bool)
    for row, column in zip(flat, columns if sizes.any() else []):
        row[sizes > 0] = np.minimum.reduceat(column, starts[sizes > 0]) == np.maximum.reduceat(
            column, starts[sizes > 0]
        )
    status = np.select([sizes < 3, *flat], ["fewer than 3 rows", "x is constant", "y is constant"], "ok")
    tested, found = np.flatnonzero(status == "ok"), np.full((2, len(sizes)), np.nan)
    if not adjusted:
        found[:, tested] = kernel.test(columns[0], columns[1], starts[tested], sizes[tested], options)
    for g in tested if adjusted else []:
        x, y, z = (column[starts[g] : starts[g] + sizes[g]] for column in columns)
        found[:, g] = kernel.stratified_test(x, y, z, strata, options)
    return {"statistic": found[0], "pvalue": found[1], "n": sizes, "status": status.tolist()}
