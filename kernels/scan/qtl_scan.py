"""The linear scan: partial correlations of phenotypes with variants, and their statistics."""

import math
from dataclasses import dataclass

import numpy as np

from ..numerics import student
from ..numerics.jit import kernel
from .design import centre

STATISTICS = ("slope", "slope_se", "r", "z", "pval_nominal", "neg_log10_p")
_SLAB = 1 << 17  # genotypes centred at a time, to stay in cache


@dataclass(frozen=True)
class Correlations:
    r: np.ndarray  # phenotypes by variants
    af: np.ndarray
    ma_samples: np.ndarray
    ma_count: np.ndarray
    length: np.ndarray  # as in `Centred`


def correlate(dosage: np.ndarray, residuals: np.ndarray, basis: np.ndarray, min_maf: float) -> Correlations:
    """Correlate unit-length phenotype residuals with variants. Untested variants get r = 0."""
    r = np.empty((len(residuals), len(dosage)))
    summaries = []
    step = max(16, _SLAB // dosage.shape[1])
    for start in range(0, max(len(dosage), 1), step):
        slab = centre(dosage[start : start + step], basis, min_maf)
        r[:, start : start + step] = (
            residuals @ slab.values.T / np.where(slab.length > 0, slab.length, np.inf)
        )
        summaries.append((slab.af, slab.ma_samples, slab.ma_count, slab.length))
    return Correlations(r, *(np.concatenate(column) for column in zip(*summaries)))


@dataclass(frozen=True)
class Leads:
    r: np.ndarray  # each phenotype's largest |r|; -1 if it has no variant to test
    at: np.ndarray  # the variant that has it
    mean: np.ndarray  # of each variant
    length: np.ndarray


def least_tie(r: float) -> float:
    """The least value that differs from r by rounding alone."""
    return r * (1 - 1e-11) - 1e-15


def find_leads(
    dosage: np.ndarray, residuals: np.ndarray, basis: np.ndarray, min_maf: float, ranges: np.ndarray
) -> Leads:
    """Each phenotype's best variant within its column of `ranges`. Among variants that tie, the first leads."""
    leads = Leads(np.full(len(residuals), -1.0), np.zeros(len(residuals), int), *np.empty((2, len(dosage))))
    step = 2**22 // ranges.shape[1]
    for start in range(0, len(dosage), step):
        found = correlate(dosage[start : start + step], residuals, basis, min_maf)
        leads.mean[start : start + step], leads.length[start : start + step] = 2 * found.af, found.length
        for i, r in enumerate(np.where(found.length > 0, np.abs(found.r), -1)):
            first, last = np.maximum(ranges[:, i] - start, 0)
            if (top := r[first:last].max(initial=-1)) >= 0 and least_tie(top) > leads.r[i]:
                leads.r[i], leads.at[i] = top, start + first + np.argmax(r[first:last] >= least_tie(top))
    return leads


@kernel
def _select(
    r: np.ndarray, length: np.ndarray, first: np.ndarray, last: np.ndarray, min_r: float
) -> tuple[np.ndarray, np.ndarray]:
    pairs = np.empty((2, r.size), np.int32)
    count = 0
    for p in range(len(r)):
        for v in range(first[p], last[p]):
            if length[v] > 0 and abs(r[p, v]) >= min_r:
                pairs[0, count], pairs[1, count] = p, v
                count += 1
    return pairs[0, :count], pairs[1, :count]


def select_pairs(
    found: Correlations, first: np.ndarray, last: np.ndarray, df: int, max_pvalue: float
) -> tuple[np.ndarray, np.ndarray]:
    """The tested pairs in each phenotype's range of variants that pass max_pvalue."""
    if max_pvalue >= 1:
        return _select(found.r, found.length, first, last, 0.0)
    min_r = student.critical_r(max(max_pvalue, 5e-324), float(df)) - 1e-8
    p, v = _select(found.r, found.length, first, last, min_r)
    # The reported p-value has the last word, so the result equals that of a WHERE clause.
    passed = statistics(found.r[p, v], np.ones(len(p)), df)["pval_nominal"] <= max_pvalue
    return p[passed], v[passed]


@kernel
def _statistics(r: np.ndarray, scale: np.ndarray, df: float, table: np.ndarray) -> np.ndarray:
    out = np.empty((6, len(r)))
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
    return out


def statistics(r: np.ndarray, scale: np.ndarray, df: int) -> dict[str, np.ndarray]:
    """The columns of STATISTICS. `scale` is the phenotype's residual length over the variant's."""
    return dict(zip(STATISTICS, _statistics(r, scale, float(df), student.log_pvalue_table(df))))
