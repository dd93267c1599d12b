"""What the empirical Bayes functions share: reading beta and se, and shaping posteriors into columns."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ...kernels.pvalues.fdr_adjust import lfdr_qvalue
from ...kernels.shrinkage.effects import Effects
from ...kernels.shrinkage.moderation import Model, Noise, moderate, student, t_posterior, z_over_t
from ...support.errors import DuckfdrError, note
from ...support.threads import parallel_map
from ..runtime import Call, Columns, refuse

_LIMIT = 1e100  # squares of anything within it neither overflow nor vanish
_ROWS = 1 << 15


class Estimates(NamedTuple):
    x: np.ndarray
    se: np.ndarray
    df: np.ndarray | None = None  # with it, se is moderated and the noise is t

    def as_normal(self) -> tuple["Estimates", np.ndarray | float]:
        """Estimates whose noise is normal, for the models that need that, and the factor by which each has shrunk."""
        if self.df is None:
            return self, 1.0
        factor = np.ones(len(self.x))
        rows = informative(self.x, self.se) & (self.df < np.inf)
        factor[rows] = z_over_t(self.x[rows] / self.se[rows], self.df[rows])
        return Estimates(self.x * factor, self.se), factor


def read_effects(call: Call) -> Estimates:
    x = call.column("beta", -_LIMIT, _LIMIT)
    se = call.column("se", 0)
    df = call.column("df")
    if (odd := ((se > 0) & (se < 1 / _LIMIT)) | ((se > _LIMIT) & (se < np.inf))).any():
        raise refuse("se", "0, infinite, or between 1e-100 and 1e+100", float(se[odd][0]))
    if (df == np.inf).all():
        return Estimates(x, se)
    if (df < 1).any():
        raise refuse("df", "at least 1", float(np.nanmin(df)))
    # An estimated error of 0 is an accident of few samples, and no sign of an exact effect.
    se = np.where(np.isnan(df) | ((se == 0) & (df < np.inf)), np.nan, se)
    df = df.copy()
    rows = informative(x, se) & (df < np.inf)
    se[rows], df[rows] = moderate(se[rows], df[rows])
    return Estimates(x, se, df)


def informative(x: np.ndarray, se: np.ndarray) -> np.ndarray:
    return ~np.isnan(x) & (se > 0) & (se < np.inf)


def fitted_rows(call: Call, found: Estimates, rows: np.ndarray | bool = True) -> Effects | None:
    """The rows that enter a fit, or None if there are none."""
    keep = informative(found.x, found.se) & rows
    if not keep.any():
        return None
    check_z(call, found.x[keep] / found.se[keep])
    return Effects.of(*(column[keep] for column in found if column is not None))


def note_if_not_z(function: str, rows: int, within_one: int, one_for_each_gene: bool = False) -> None:
    """A third of null z-scores lie beyond 1, and two thirds within."""
    if rows >= 20 and within_one == rows:
        note(
            f"{function}: no z is beyond -1 or 1, so these cannot be z-scores and the results mean nothing. "
            "Convert p-values with z_from_p, and pass correlations to reg_fdr."
        )
    elif rows >= 10 and one_for_each_gene and within_one < rows / 5:
        note(
            f"{function}: each gene has one row and nearly every z is large. If these are the genes' best "
            "variants, the q-values are far too small: the model needs every tested pair."
        )


def check_z(call: Call, z: np.ndarray) -> None:
    note_if_not_z(call.function, len(z), int(np.count_nonzero(np.abs(z) <= 1)))
    _refuse_if_cut(call, z)


def _refuse_if_cut(call: Call, z: np.ndarray) -> None:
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


def by_rows(function: Callable[..., np.ndarray], found: Estimates, width: int, threads: int) -> np.ndarray:
    """`width` results for each row that has both values. An se of 0 or infinity is taken as a limit."""
    x, se, df = found
    out = np.full((width, len(x)), np.nan)
    finite = se[informative(x, se)]
    low = finite.min(initial=1) * 1e-12
    high = finite.max(initial=1) * 1e30

    def fill(start: int) -> None:
        rows = start + np.flatnonzero(~np.isnan(x[start : start + _ROWS] + se[start : start + _ROWS]))
        if len(rows):
            out[:, rows] = function(
                x[rows], np.clip(se[rows], low, high), *([] if df is None else [df[rows]])
            )

    parallel_map(fill, range(0, len(x), _ROWS), threads)
    return out


def posterior_of(model: Model, found: Estimates, noise: Noise = student) -> Callable[..., np.ndarray]:
    return model.posterior if found.df is None else partial(t_posterior, model, noise=noise)


def posterior_columns(
    posterior: Callable[..., np.ndarray],
    found: Estimates,
    threads: int,
    shrunk_by: np.ndarray | float = 1.0,
    biased: bool = False,
) -> Columns:
    """`shrunk_by` is the factor from `Estimates.as_normal`, which is undone in the posterior's mean and sd."""
    x, se, _ = found
    lfdr, negative, positive, mean, sd = by_rows(posterior, found, 5, threads)
    mean /= shrunk_by
    sd /= shrunk_by
    lfsr = np.minimum(lfdr + np.minimum(negative, positive, out=negative), 1, out=negative)
    if not biased:  # then a row without error is its own answer, whatever the prior
        exact = (se == 0) & ~np.isnan(x)
        lfdr[exact] = lfsr[exact] = x[exact] == 0
        mean[exact] = x[exact]
        sd[exact] = 0
    qvalue, svalue = parallel_map(lfdr_qvalue, (lfdr, lfsr), threads if len(x) < 2**22 else 1)
    return {
        "lfdr": lfdr,
        "qvalue": qvalue,
        "lfsr": lfsr,
        "svalue": svalue,
        "posterior_mean": mean,
        "posterior_sd": sd,
    }
