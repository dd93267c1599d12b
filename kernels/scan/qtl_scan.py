"""The linear scan: the pairs that pass a threshold, and their statistics."""

import math

import numpy as np

from ..numerics import student
from ..numerics.jit import lean_kernel
from .correlation import Correlations

STATISTICS = ("slope", "slope_se", "r", "z", "pval_nominal", "neg_log10_p")
# Fisher's z passes 4 by chance 1.8 times as often as a normal variable at df = 28, and 1.2 times at this df.
# From here on, z_reg_fdr holds its FDR on Fisher's z.
FEW_DF = 100
_CROSSING = 1.7  # up to about sqrt(3), Fisher's z is the smaller of the two


@lean_kernel
def _fill_pairs(
    r: np.ndarray, length: np.ndarray, first: np.ndarray, last: np.ndarray, min_r: float, pairs: np.ndarray
) -> int:
    count = 0
    for p in range(len(r)):
        for v in range(first[p], last[p]):
            if length[v] > 0 and abs(r[p, v]) >= min_r:
                pairs[0, count], pairs[1, count] = p, v
                count += 1
    return count


def _select(
    found: Correlations, first: np.ndarray, last: np.ndarray, min_r: float
) -> tuple[np.ndarray, np.ndarray]:
    pairs = np.empty((2, found.r.size), np.int32)
    count = _fill_pairs(found.r, found.length, first, last, min_r, pairs)
    return pairs[0, :count], pairs[1, :count]


def select_pairs(
    found: Correlations, first: np.ndarray, last: np.ndarray, df: int, max_pvalue: float
) -> tuple[np.ndarray, np.ndarray]:
    """The tested pairs in each phenotype's range of variants that pass max_pvalue."""
    if max_pvalue >= 1:
        return _select(found, first, last, 0.0)
    min_r = student.critical_r(max(max_pvalue, 5e-324), float(df)) - 1e-8
    p, v = _select(found, first, last, min_r)
    # The reported p-value has the last word, so the result equals that of a WHERE clause.
    passed = statistics(found.r[p, v], np.ones(len(p)), df)["pval_nominal"] <= max_pvalue
    return p[passed], v[passed]


@lean_kernel
def _statistics(r: np.ndarray, scale: np.ndarray, df: float, table: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(r)):
        x = max(-student.MAX_R, min(r[i], student.MAX_R))
        atanh = math.atanh(x)
        log_p = student.lookup_log_pvalue(table, x, atanh, df)
        out[0, i] = x * scale[i]
        out[1, i] = scale[i] * math.sqrt((1 - x) * (1 + x) / df)
        out[2, i] = x
        out[3, i] = math.sqrt(df - 1) * atanh
        out[4, i] = math.exp(log_p)
        out[5, i] = abs(log_p) / math.log(10)


def statistics(r: np.ndarray, scale: np.ndarray, df: int, robust: bool = False) -> dict[str, np.ndarray]:
    """The columns of STATISTICS. `scale` is the phenotype's residual length over the variant's."""
    out = np.empty((len(STATISTICS), len(r)))
    _statistics(r, scale, float(df), student.log_pvalue_table(df), out)
    tests = dict(zip(STATISTICS, out))
    if robust and df < FEW_DF:
        _hold_to_t_test(tests["z"], tests["neg_log10_p"])
    return tests


def _hold_to_t_test(z: np.ndarray, neg_log10_p: np.ndarray) -> None:
    """Lower each |z| to the one that has the t test's p-value."""
    from scipy.special import ndtri_exp

    far = np.flatnonzero(np.abs(z) > _CROSSING)
    exact = -ndtri_exp(-math.log(10) * neg_log10_p[far] - math.log(2))
    z[far] = np.clip(z[far], -exact, exact)
