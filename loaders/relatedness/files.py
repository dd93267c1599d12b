"""A kinship matrix from a table, or from the files of GEMMA, PLINK, GCTA or SAIGE."""

import io
import re
from collections.abc import Sequence

import numpy as np

from ...support.errors import DuckfdrError, few
from ..access import kinship_ids
from ..files import first_bytes, open_binary, read_lines
from ..genotypes.plink import sample_names
from ..matching import KnownSamples, locate
from ..tables.matrix import Matrix, Source
from .labelled import check_size, from_pairs, read_labelled

_BY_NUMBER = re.compile(r".*\.grm(\.gz|\.sp)?", re.IGNORECASE)


def _listed(source: Source) -> list[str]:
    """The ids of a .fam, a .psam, an .id file or a plain list."""
    if not isinstance(source, str):
        raise DuckfdrError(
            "the samples of a kinship matrix must be listed in a file, which fixes their order"
        )
    rows = [
        re.split(r"[\s,;]+", line.replace('"', "").strip()) for _, line in read_lines(source) if line.strip()
    ]
    names = [name.lstrip("#").lower() for name in rows[0]] if rows else []
    if named := [names.index(name) for name in ("iid", "sample_id") if name in names]:
        at, rows = named[0], rows[1:]
    else:
        at = int(len(names) > 1)
    if any(len(row) <= at for row in rows):
        raise DuckfdrError(f"'{source}' has a line without a sample id")
    check_size(len(rows))
    return sample_names([(row[0] * (at > 0), row[at], "") for row in rows], f"'{source}'")


def _numbers(path: str) -> np.ndarray:
    """All of a file's, in order."""
    rows = []
    for number, line in read_lines(path):
        has_decimal_commas = ";" in line or "\t" in line
        fields = (
            line.replace(",", "." if has_decimal_commas else " ").replace(";", " ").replace('"', "").split()
        )
        try:
            rows.append(np.array(fields, float))
        except ValueError:
            raise DuckfdrError(f"'{path}' line {number} has a field that is not a number") from None
    return np.concatenate([np.empty(0), *rows])


def _from_flat(values: np.ndarray, n: int) -> np.ndarray | None:
    """A square or a lower triangle, row by row. PLINK may fill the upper half with zeros."""
    if len(values) == n * n:
        square = values.reshape(n, n).astype(float)
        return square if np.triu(square, 1).any() else square + np.tril(square, -1).T
    if len(values) != n * (n + 1) // 2:
        return None
    square = np.full((n, n), np.nan)
    square[np.tri(n, dtype=bool)] = values
    return square


def _from_numbered_pairs(path: str, n: int) -> np.ndarray | None:
    """GCTA's text has two numbers of samples, a count and a value. Its sparse form counts from 0, without the count."""
    sparse = path.lower().endswith(".sp")
    if len(values := _numbers(path)) % (width := 3 if sparse else 4):
        return None
    rows = values.reshape(-1, width)
    places = rows[:, :2] - (not sparse)
    if not np.isin(places, np.arange(n)).all():
        return None
    (i, j), square = places.astype(int).T, np.full((n, n), 0 if sparse else np.nan, float)
    square[i, j] = square[j, i] = rows[:, -1]
    return square


def _from_binary(path: str, n: int) -> np.ndarray | None:
    with open_binary(path) as file:
        data = file.read(8 * n * n + 1)
    readings = (_from_flat(np.frombuffer(data, f"<f{size}"), n) for size in (4, 8) if not len(data) % size)
    return next((square for square in readings if square is not None), None)


def _is_matrix_market(path: str) -> bool:
    return first_bytes(path).startswith(b"%%MatrixMarket")


def _from_matrix_market(path: str, n: int) -> np.ndarray | None:
    from scipy.io import mminfo, mmread

    with open_binary(path) as file:
        data = file.read()
    try:
        rows, columns, entries, *_ = mminfo(io.BytesIO(data))
        if (rows, columns) != (n, n) or entries > n * n:
            return None
        found = mmread(io.BytesIO(data))
    except (ValueError, OverflowError, RuntimeError) as error:
        raise DuckfdrError(f"the Matrix Market file '{path}' is truncated or damaged: {error}") from None
    square = found if isinstance(found, np.ndarray) else found.toarray()
    return _from_flat((square if np.tril(square, -1).any() else square.T).ravel(), n)


def _without_ids(path: str, listing: Source) -> Matrix:
    ids = _listed(listing)
    if path.lower().endswith(".bin"):
        square = _from_binary(path, len(ids))
    elif _is_matrix_market(path):
        square = _from_matrix_market(path, len(ids))
    elif _BY_NUMBER.fullmatch(path):
        square = _from_numbered_pairs(path, len(ids))
    else:
        square = _from_flat(_numbers(path), len(ids))
    if square is None:
        raise DuckfdrError(
            f"'{path}' is not a square or a triangle, with its diagonal, of the {len(ids):,} samples in '{listing}'"
        )
    return Matrix(f"'{path}'", ids, ids, square)


def _symmetric(found: Matrix) -> np.ndarray:
    square = np.where(np.isnan(found.values), found.values.T, found.values)
    if not np.isfinite(square).all():
        i, j = np.argwhere(~np.isfinite(square))[0]
        raise DuckfdrError(f"{found.origin} has no kinship for {found.ids[i]} with {found.ids[j]}")
    gaps = np.abs(square - square.T)
    if gaps.max(initial=0) > 1e-4 * np.abs(square).max(initial=0):
        i, j = np.unravel_index(gaps.argmax(), gaps.shape)
        raise DuckfdrError(
            f"{found.origin} is not symmetric: {found.ids[i]} and {found.ids[j]} have both {square[i, j]:g} "
            f"and {square[j, i]:g}"
        )
    return (square + square.T) / 2


def read_kinship(sources: Sequence[Source], samples: list[str]) -> np.ndarray:
    """Among these samples. A second source lists the samples of a matrix without ids."""
    first, *rest = sources
    if len(rest) > isinstance(first, str):
        raise DuckfdrError("kinship takes one table or file, or a matrix file and the list of its samples")
    if not isinstance(first, str):
        found = from_pairs(first, "the kinship table")
    elif listing := rest or kinship_ids(first):
        found = _without_ids(first, listing[0])
    elif first.lower().endswith(".bin") or _BY_NUMBER.fullmatch(first):
        raise DuckfdrError(f"'{first}' needs its .id file beside it")
    elif _is_matrix_market(first):
        raise DuckfdrError(
            f"'{first}' has no sample ids; list them in '{first}.ids', or pass their file second"
        )
    else:
        found = read_labelled(first, samples)
    ids = KnownSamples(samples).respell(found.ids, found.origin)
    if absent := sorted(set(samples) - set(ids)):
        raise DuckfdrError(
            f"{found.origin} lacks {len(absent):,} of the study's samples: {few(absent)}. "
            "The option samples can leave them out"
        )
    rows = locate(samples, ids)
    return _symmetric(Matrix(found.origin, samples, samples, found.values[np.ix_(rows, rows)]))
