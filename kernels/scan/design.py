"""Covariates, and what is left of phenotypes and genotypes without them."""

from dataclasses import dataclass

import numpy as np

from ..numerics.jit import lean_kernel, summing_kernel

# Below this sum of squares (one sample off by a tenth of an allele) a variant does not vary.
MIN_SPREAD = 0.01
_EXPLAINED = 1e-10


def covariate_basis(covariates: np.ndarray) -> np.ndarray:
    """Orthonormal columns that span the centred covariates (samples in rows); as many as their rank."""
    centred = covariates - covariates.mean(axis=0)
    spread = np.linalg.norm(centred, axis=0)
    varies = spread > 1e-13 * np.linalg.norm(covariates, axis=0)
    if not varies.any():
        return np.empty((len(covariates), 0))
    u, singular, _ = np.linalg.svd(centred[:, varies] / spread[varies], full_matrices=False)
    return np.ascontiguousarray(u[:, singular > 1e-7 * singular[0]])


def _remainder(basis: np.ndarray, column: np.ndarray) -> np.ndarray | None:
    """The unit vector that a column adds to the basis and the intercept, if any."""
    rest = centred = column - column.mean()
    for _ in range(2):  # the second pass removes what rounding left
        rest = rest - basis @ (basis.T @ rest)
    length = np.linalg.norm(rest)
    return (
        rest / length
        if length > max(1e-7 * np.linalg.norm(centred), 1e-13 * np.linalg.norm(column))
        else None
    )


def extend_basis(basis: np.ndarray, more: np.ndarray) -> np.ndarray:
    """The same columns, followed by what the rows of `more` add."""
    for row in more:
        if (rest := _remainder(basis, row)) is not None:
            basis = np.column_stack([basis, rest])
    return basis


def redundant_columns(covariates: np.ndarray) -> list[int]:
    """Those that are constant, or that the ones before them explain."""
    basis, redundant = np.empty((len(covariates), 0)), []
    for at, column in enumerate(covariates.T):
        if (rest := _remainder(basis, column)) is None:
            redundant.append(at)
        else:
            basis = np.column_stack([basis, rest])
    return redundant


def midranks(values: np.ndarray) -> np.ndarray:
    """Ranks from 1, with ties averaged."""
    order, ranks = np.argsort(values), np.empty(len(values))
    ranked = values[order]
    edges = np.flatnonzero(np.concatenate([[True], ranked[1:] != ranked[:-1], [True]]))  # of the runs of ties
    ranks[order] = np.repeat((edges[:-1] + edges[1:] + 1) / 2, np.diff(edges))[: len(values)]
    return ranks


def inverse_normal(values: np.ndarray) -> np.ndarray:
    from scipy.special import ndtri

    return ndtri(midranks(values) / (len(values) + 1))


def inverse_normal_within(values: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Of each row, ranked apart in the samples of each level, which then have the same mean and spread."""
    out = np.empty(values.shape)
    for level in np.unique(levels):
        members = levels == level
        out[:, members] = [inverse_normal(row) for row in values[:, members]]
    return out


def residualize(values: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's residual scaled to unit length, and that length: zero if nothing is left."""
    centred = values - values.mean(axis=1, keepdims=True)
    residual = centred - (centred @ basis) @ basis.T
    length = np.linalg.norm(residual, axis=1)
    constant = values.min(axis=1) == values.max(axis=1)
    length[constant | (length**2 <= _EXPLAINED * np.einsum("ij,ij->i", centred, centred))] = 0
    return residual / np.where(length > 0, length, np.inf)[:, None], length


@dataclass(frozen=True)
class Centred:
    """Genotypes with each variant's mean removed, which makes a missing call zero."""

    values: np.ndarray
    af: np.ndarray
    ma_samples: np.ndarray
    ma_count: np.ndarray
    length: np.ndarray  # of the residual; zero marks a variant that is not tested
    squares: np.ndarray
    explained: np.ndarray  # the products with the covariates' basis
    counts: np.ndarray  # from `count_alleles`


@summing_kernel
def _count(dosage: np.ndarray, out: np.ndarray) -> None:
    for v in range(len(dosage)):
        total = squares = carried = 0.0
        seen = with_alt = with_ref = np.int32(0)
        for i in range(dosage.shape[1]):
            x = np.float64(dosage[v, i]) if dosage[v, i] >= 0 else 0.0
            total, squares, carried = total + x, squares + x * x, carried + (x if x > 0.5 else 0.0)
            seen, with_alt = np.int32(seen + (dosage[v, i] >= 0)), np.int32(with_alt + (x > 0.5))
            with_ref = np.int32(with_ref + ((dosage[v, i] >= 0) & (x < 1.5)))
        out[0, v], out[1, v], out[2, v], out[3, v], out[4, v], out[5, v] = (
            seen,
            total,
            squares,
            carried,
            with_alt,
            with_ref,
        )


@lean_kernel
def _count_calls(calls: np.ndarray, out: np.ndarray) -> None:
    """The same in narrow integers, which is several times faster."""
    for v in range(len(calls)):
        none = one = two = np.int32(0)
        for i in range(calls.shape[1]):
            none, one = (
                np.int32(none + np.int32(calls[v, i] == 0)),
                np.int32(one + np.int32(calls[v, i] == 1)),
            )
            two = np.int32(two + np.int32(calls[v, i] == 2))
        out[0, v], out[1, v], out[2, v] = none + one + two, one + 2 * two, one + 4 * two
        out[3, v], out[4, v], out[5, v] = one + 2 * two, one + two, none + one


def count_alleles(dosage: np.ndarray) -> np.ndarray:
    """Six sums over each variant's samples, which `summarise` reads. Those of two sets of samples add."""
    counts = np.empty((6, len(dosage)))
    (_count_calls if dosage.dtype == np.int8 else _count)(np.ascontiguousarray(dosage), counts)
    return counts


def summarise(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The ALT frequency, the minor allele's carriers and count, and the centred sum of squares."""
    seen, total, squares, carried, with_alt, with_ref = counts
    mean, alts = total / np.maximum(seen, 1), np.floor(carried + 1e-4)
    carriers, copies = np.where(mean <= 1, with_alt, with_ref), np.where(mean <= 1, alts, 2 * seen - alts)
    return mean / 2, np.asarray(carriers, np.int32), np.asarray(copies, np.int32), squares - total * mean


def frequency_and_spread(dosage: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    af, _, _, spread = summarise(count_alleles(dosage))
    return af, spread


@lean_kernel
def _subtract_means(dosage: np.ndarray, mean: np.ndarray, out: np.ndarray) -> None:
    for v in range(len(dosage)):
        centre = mean[v]
        for i in range(dosage.shape[1]):
            out[v, i] = np.float64(dosage[v, i]) - centre if dosage[v, i] >= 0 else 0.0


def has_carrier(dosage: np.ndarray) -> np.ndarray:
    """Whether a variant that varies has a sample nearer to carrying the minor allele than not."""
    if dosage.dtype.kind == "i":
        return np.ones(len(dosage), bool)
    return np.logical_and((dosage > 0.5).any(axis=1), (dosage < 1.5).any(axis=1))


def is_common(af: np.ndarray, min_maf: float) -> np.ndarray:
    return np.minimum(af, 1 - af) >= min_maf - 1e-12


def centre(dosage: np.ndarray, basis: np.ndarray, min_maf: float) -> Centred:
    """Centre variants (in rows) and find the length of each once the covariates are removed."""
    values, counts = np.empty(dosage.shape), count_alleles(dosage := np.ascontiguousarray(dosage))
    af, ma_samples, ma_count, squares = summarise(counts)
    _subtract_means(dosage, 2 * af, values)
    if dosage.dtype != np.int8:  # dosages that hardly vary would lose digits in the subtraction
        squares = np.einsum("ij,ij->i", values, values)
    explained = values @ basis
    left = squares - np.einsum("ij,ij->i", explained, explained)
    tested = is_common(af, min_maf) & (squares >= MIN_SPREAD) & (left > _EXPLAINED * squares)
    length = np.sqrt(np.where(tested, left, 0))
    return Centred(values, af, ma_samples, ma_count, length, squares, explained, counts)


def distinct(
    calls: np.ndarray, mean: np.ndarray, length: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The tested variants in order, counting the minor allele, without copies."""
    calls = np.where((mean > 1)[:, None] & (calls >= 0), 2 - calls, calls)
    tested = np.flatnonzero(length)
    rows = tested[np.sort(np.unique(calls[tested].view(f"V{calls.shape[1]}"), return_index=True)[1])]
    return calls[rows], np.minimum(mean, 2 - mean)[rows], length[rows]
