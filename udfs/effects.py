"""What the empirical Bayes functions share: reading beta and se, and shaping posteriors into columns."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from duckfdr.kernels.effects import Effects
from duckfdr.kernels.errors import DuckfdrError
from duckfdr.kernels.fdr_adjust import lfdr_qvalue
from duckfdr.kernels.threads import parallel_map

from .call import Call, Columns, refuse

_LIMIT = 1e100  # squares of anything within it neither overflow nor vanish
_ROWS = 1 << 15


class Model(Protocol):
    @property
    def converged(self) -> bool: ...

    def posterior(self, x: np.ndarray, se: np.ndarray) -> np.ndarray: ...


def read_effects(call: Call) -> tuple[np.ndarray, np.ndarray]:
    x, se = call.column("beta", -_LIMIT, _LIMIT), call.column("se", 0)
    if (odd := ((se > 0) & (se < 1 / _LIMIT)) | ((se > _LIMIT) & (se < np.inf))).any():
        raise refuse("se", "0, infinite, or between 1e-100 and 1e+100", float(se[odd][0]))
    return x, se


def informative(x: np.ndarray, se: np.ndarray) -> np.ndarray:
    return ~np.isnan(x) & (se > 0) & (se < np.inf)


def fitted_rows(call: Call, x: np.ndarray, se: np.ndarray, rows: np.ndarray | bool = True) -> Effects | None:
    """The rows that enter a fit, or None if there are none."""
    keep = informative(x, se) & rows
    if not keep.any():
        return None
    refuse_if_cut(call, x[keep] / se[keep])
    return Effects.of(x[keep], se[keep])


def refuse_if_cut(call: Call, z: np.ndarray) -> None:
    """The density of |z| falls away from zero, so an empty band below a crowded one is a cut."""
    size = np.abs(z)
    least = size.min()
    if (
        not call.flag("allow_truncated")
        and 0.3 < least < size.max()
        and np.count_nonzero(size < 2 * least) >= 40
    ):
        raise DuckfdrError(
            f"the rows look cut at a p-value, as none has |z| < {least:.3g}, "
            "but the model needs every test; pass allow_truncated := true if they are all here"
        )


def by_rows(
    function: Callable[[np.ndarray, np.ndarray], np.ndarray],
    x: np.ndarray,
    se: np.ndarray,
    width: int,
    threads: int,
) -> np.ndarray:
    """`width` results for each row that has both values. An se of 0 or infinity is taken as a limit."""
    out = np.full((width, len(x)), np.nan)
    finite = se[informative(x, se)]
    low, high = finite.min(initial=1) * 1e-12, finite.max(initial=1) * 1e30

    def fill(start: int) -> None:
        rows = start + np.flatnonzero(~np.isnan(x[start : start + _ROWS] + se[start : start + _ROWS]))
        out[:, rows] = function(x[rows], np.clip(se[rows], low, high))

    parallel_map(fill, range(0, len(x), _ROWS), threads)
    return out


def posterior_columns(
    model: Model, x: np.ndarray, se: np.ndarray, threads: int, biased: bool = False
) -> Columns:
    lfdr, negative, positive, mean, sd = by_rows(model.posterior, x, se, 5, threads)
    lfsr = np.minimum(lfdr + np.minimum(negative, positive, out=negative), 1, out=negative)
    if not biased:  # then a row without error is its own answer, whatever the prior
        exact = (se == 0) & ~np.isnan(x)
        lfdr[exact] = lfsr[exact] = x[exact] == 0
        mean[exact], sd[exact] = x[exact], 0
    qvalue, svalue = parallel_map(lfdr_qvalue, (lfdr, lfsr), threads if len(x) < 2**22 else 1)
    return {
        "lfdr": lfdr,
        "qvalue": qvalue,
        "lfsr": lfsr,
        "svalue": svalue,
        "posterior_mean": mean,
        "posterior_sd": sd,
        "converged": model.converged,
    }
