"""The covariates of a study: the samples that have them all, and what a user should know of them."""

import numpy as np

from ..kernels.scan.design import redundant_columns
from ..support.errors import DuckfdrError, few, note
from .tables import matrix
from .tables.covariates import note_lone_levels
from .tables.matrix import Matrix

# The normal scores of 10 samples have a variance of 0.62, and those of 5 only 0.45.
_FEWEST_TO_RANK = 10
_FEWEST_IN_LEVEL = 4  # of a context: the three carriers that its test needs, and one who differs


def _note_redundant(found: Matrix) -> None:
    """One level of each category is redundant by design."""
    used, seen = [], {None}
    for i, category in enumerate(found.annotations["category"]):
        if found.ids[i] in found.ids[:i]:  # a context that is also a covariate
            continue
        if category is None or (category in seen and found.values[i].any()):
            used.append(i)
        elif found.values[i].any():
            seen.add(category)
    if names := [found.ids[used[at]] for at in redundant_columns(found.values[used].T)]:
        note(
            f"These covariates are constant, or collinear with those before them, and add nothing: {few(names, 8)}."
        )


def complete_cases(parts: list[Matrix], samples: list[str]) -> Matrix:
    """The covariates of the samples that have them all."""
    parts = [part.for_samples(samples) for part in parts]
    for part in parts:
        if empty := [name for name, values in zip(part.ids, part.values) if np.isnan(values).all()]:
            raise DuckfdrError(
                f"{part.origin} has no value of {few(empty)} for any sample of the study; "
                "covariate_ids picks the covariates to use"
            )
    found = matrix.stack(parts)
    gaps = np.isnan(found.values)
    if gaps.any(axis=0).all():
        worst = np.argsort(-gaps.sum(axis=1), kind="stable")[:3]
        counts = ", ".join(f"{found.ids[i]} lacks {gaps[i].sum():,}" for i in worst if gaps[i].any())
        raise DuckfdrError(f"every sample has a missing value in {found.origin}: {counts}")
    if dropped := [name for name, lacks in zip(samples, gaps.any(axis=0)) if lacks]:
        lacking = few(name for name, row in zip(found.ids, gaps) if row.any())
        note(
            f"Dropped {len(dropped):,} samples with a missing covariate: {few(dropped)}. They lack {lacking}."
        )
    found = found.for_samples([name for name, lacks in zip(samples, gaps.any(axis=0)) if not lacks])
    note_lone_levels(found)
    _note_redundant(found)
    return found


def _levels(context: Matrix) -> dict[str, list[int]]:
    """The rows of each category. In a table from read_covariates, only names such as site=north show them."""
    found: dict[str, list[int]] = {}
    for row, (name, values) in enumerate(zip(context.ids, context.values)):
        if "=" in name and np.isin(values, [0, 1]).all():
            found.setdefault(name.partition("=")[0], []).append(row)
    return found


def without_rare_levels(
    contexts: list[Matrix], others: list[Matrix], samples: list[str], robust: bool
) -> list[str]:
    """A variant is tested only if it varies in every level of a context, so one tiny level would stop them all."""
    fewest = _FEWEST_IN_LEVEL if robust else 2
    gaps = np.isnan(matrix.stack([part.for_samples(samples) for part in (*contexts, *others)]).values)
    complete = [name for name, lacks in zip(samples, gaps.any(axis=0)) if not lacks]
    context = matrix.stack([part.for_samples(complete) for part in contexts])
    sizes = context.values.sum(axis=1)
    rare = [
        row
        for rows in _levels(context).values()
        if np.count_nonzero(sizes[rows] >= fewest) > 1
        for row in rows
        if 0 < sizes[row] < fewest
    ]
    dropped = [complete[at] for at in np.flatnonzero(context.values[rare].sum(axis=0))]
    if dropped:
        levels = few(context.ids[row] for row in rare)
        note(
            f"Dropped {few(dropped)}, as these levels of the context have fewer than {fewest} samples: {levels}."
        )
    return [name for name in samples if name not in dropped]


def sample_levels(covariates: Matrix, name: str) -> np.ndarray:
    """A number for each sample's level of one covariate. One of text has a row for each level, as site=north."""
    rows = [row for row, own in enumerate(covariates.ids) if name in (own, own.partition("=")[0])]
    if not rows:
        names = dict.fromkeys(own.partition("=")[0] for own in covariates.ids)
        raise DuckfdrError(f"normalize_within is '{name}', but the covariates are {few(names, 8)}")
    _, levels, sizes = np.unique(covariates.values[rows].T, axis=0, return_inverse=True, return_counts=True)
    if 2 * len(sizes) > len(covariates.samples):
        raise DuckfdrError(
            f"normalize_within needs a covariate that sorts the samples into a few groups, but {name} has "
            f"{len(sizes):,} different values in {len(covariates.samples):,} samples"
        )
    if small := np.count_nonzero(sizes < _FEWEST_TO_RANK):
        note(
            f"{name} has fewer than {_FEWEST_TO_RANK} samples in {small:,} of its levels. Normalising within those "
            "loses power and leaves them with less variance than the others, so merge them if you can."
        )
    return levels.ravel()
