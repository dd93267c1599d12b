"""Two-sided p-values of a correlation, on the log scale."""

import math
from functools import lru_cache

import numpy as np

from .jit import inner_kernel, kernel, lean_kernel

MAX_R = 1 - 2.0**-53  # keeps a perfect fit finite
_STEPS = 128
_REACH = 24


@inner_kernel
def _terms(a: float, b: float, x: float, m: int) -> tuple[float, float]:
    even = m * (b - m) * x / ((a + 2 * m - 1) * (a + 2 * m))
    return even, -(a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1))


@inner_kernel
def _beta_fraction(a: float, b: float, x: float) -> float:
    """The continued fraction of the incomplete beta function (DLMF 8.17.22), by Lentz's method."""
    c, d = 1.0, 1 / (1 - (a + b) * x / (a + 1))
    value = d
    for m in range(1, 10_000):
        for term in _terms(a, b, x, m):
            d, c = 1 / (1 + term * d), 1 + term / c
            value *= c * d
        if abs(c * d - 1) < 1e-15:
            break
    return value


@lean_kernel
def _log_norm(df: float) -> float:
    return math.lgamma(df / 2 + 0.5) - math.lgamma(df / 2) - math.lgamma(0.5)


@lean_kernel
def log_pvalue(r: float, df: float) -> float:
    """log P(|R| >= |r|) under the null. SciPy's incomplete beta has no log form and underflows."""
    r = min(abs(r), MAX_R)
    if r == 0:
        return 0.0
    return _log_pvalue(r, (1 - r) * (1 + r), math.log1p(-r) + math.log1p(r), df)


@inner_kernel
def _log_pvalue(r: float, rest: float, log_rest: float, df: float) -> float:
    """`rest` is 1 - r^2."""
    a = df / 2
    log_front = _log_norm(df) + a * log_rest + math.log(r)
    if rest < (a + 1) / (a + 2.5):
        return log_front + math.log(_beta_fraction(a, 0.5, rest) / a)
    return math.log1p(-2 * math.exp(log_front) * _beta_fraction(0.5, a, r * r))


@lean_kernel
def fill_log_pvalues_of_ratios(ratio: np.ndarray, n: np.ndarray, out: np.ndarray) -> None:
    """From likelihood ratio statistics -n log(1 - r^2) above 0, which keep their digits as r nears 1."""
    for i in range(len(ratio)):
        log_rest = -ratio[i] / n[i]
        out[i] = _log_pvalue(math.sqrt(-math.expm1(log_rest)), math.exp(log_rest), log_rest, n[i] - 2)


@kernel
def fill_log_pvalues(r: np.ndarray, df: float, out: np.ndarray) -> None:
    """`log_pvalue` of values in (0, 1). Their fractions advance together, so that the divisions fill vector lanes."""
    half, work = df / 2, np.ones((6, len(r)))
    a, b, x, c, d, value = work[0], work[1], work[2], work[3], work[4], work[5]
    for i in range(len(r)):
        rest = (1 - r[i]) * (1 + r[i])
        a[i], b[i], x[i] = (half, 0.5, rest) if rest < (half + 1) / (half + 2.5) else (0.5, half, r[i] * r[i])
        value[i] = d[i] = 1 / (1 - (a[i] + b[i]) * x[i] / (a[i] + 1))
    for m in range(1, 10_000):
        unsettled = 0
        for i in range(len(r)):
            even, odd = _terms(a[i], b[i], x[i], m)
            d1, c1 = 1 / (1 + even * d[i]), 1 + even / c[i]
            d2, c2 = 1 / (1 + odd * d1), 1 + odd / c1
            value[i], c[i], d[i] = value[i] * c1 * d1 * c2 * d2, c2, d2
            unsettled += abs(c2 * d2 - 1) >= 1e-14
        if not unsettled:
            break
    norm = _log_norm(df)
    for i in range(len(r)):
        log_front = norm + half * (math.log1p(-r[i]) + math.log1p(r[i])) + math.log(r[i])
        is_direct = (1 - r[i]) * (1 + r[i]) < (half + 1) / (half + 2.5)
        out[i] = (
            log_front + math.log(value[i] / half)
            if is_direct
            else math.log1p(-2 * math.exp(log_front) * value[i])
        )


@lean_kernel
def _replace_by_log_pvalues(r: np.ndarray, df: float) -> None:
    for i in range(len(r)):
        r[i] = log_pvalue(r[i], df)


@lru_cache(maxsize=256)
def log_pvalue_table(df: int) -> np.ndarray:
    """log p and its slope on an even grid of sqrt(df) atanh(r), for `lookup_log_pvalue`."""
    x = np.arange(_STEPS * _REACH + 1) / _STEPS / math.sqrt(df)
    _replace_by_log_pvalues(log_p := np.tanh(x), float(df))
    log_density = math.log(2) + _log_norm(float(df)) - df * np.log(np.cosh(x))
    return np.column_stack([log_p, -np.exp(log_density - log_p) / _STEPS / math.sqrt(df)])


@inner_kernel
def lookup_log_pvalue(table: np.ndarray, r: float, atanh_r: float, df: float) -> float:
    """`log_pvalue` by cubic Hermite interpolation, to about 1e-11."""
    x = abs(atanh_r) * math.sqrt(df) * _STEPS
    if x >= len(table) - 1 or abs(r) > 0.99:
        return log_pvalue(r, df)
    i = int(x)
    u, rise = x - i, table[i + 1, 0] - table[i, 0]
    left, right = table[i, 1], table[i + 1, 1]
    return table[i, 0] + u * (left + u * (3 * rise - 2 * left - right + u * (left + right - 2 * rise)))


@lean_kernel
def critical_r(p: float, df: float) -> float:
    """A lower bound, tight to rounding, on the |r| whose p-value is p."""
    low, high = 0.0, 1.0
    for _ in range(56):
        middle = (low + high) / 2
        low, high = (middle, high) if log_pvalue(middle, df) > math.log(p) else (low, middle)
    return low
