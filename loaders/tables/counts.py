"""Read counts: a matrix of genes by samples, as featureCounts, HTSeq, STAR or a GCT file has it."""

from collections.abc import Sequence

import numpy as np

from ...support.errors import DuckfdrError, few, note
from ..ids import IdList
from ..matching import KnownSamples
from . import count_checks
from .matrix import Matrix, Source
from .phenotypes import read_phenotypes


def note_raw_counts(values: np.ndarray) -> None:
    """For a method that takes phenotypes to be normalised. Expected counts, as from RSEM, are mostly whole too."""
    some = values[:: len(values) // 200 + 1]
    some = some[np.isfinite(some) & (some != 0)]
    if (
        len(values) >= 10
        and some.size
        and some.min() > 0
        and some.max() > 10
        and np.mean(some % 1 == 0) > 0.7
    ):
        note(
            "The phenotypes look like raw counts, in which sequencing depth hides QTLs, even with normalize := true. "
            "Pass them through normalize_counts first."
        )


def zero_filled(values: np.ndarray) -> np.ndarray:
    """A tidy table may leave out its zeros."""
    if absent := np.count_nonzero(np.isnan(values)):
        note(f"Took {absent:,} counts that are absent or NULL in the table to be 0.")
    return np.nan_to_num(values) if absent else values


def read_counts(sources: Sequence[Source], known: KnownSamples, samples: IdList | None = None) -> Matrix:
    """Genes and samples in the order of their ids. A sample without any read is left out."""
    named = samples.ids if samples else []
    found = read_phenotypes(sources, known, extras=("strand", "length"), named=named)
    is_table = not isinstance(sources[0], str)  # whose sample_id leaves no doubt
    found = count_checks.genes_and_samples(found, found.samples if is_table else [*known, *named])
    if not is_table and len(found.samples) == 1 and found.samples[0].isdecimal():
        note(f"Took the first line of {found.origin} for a header, with the sample {found.samples[0]}.")
    rows = sorted(range(len(found.ids)), key=found.ids.__getitem__)
    wanted = found.samples
    if samples:
        spelt = KnownSamples(samples.ids).respell(found.samples, found.origin)
        present = samples.among(set(spelt), found.origin)
        wanted = [name for name, own in zip(found.samples, spelt) if own in present]
    found = found.take(rows).for_samples(sorted(wanted))
    if is_table:
        found.values = zero_filled(found.values)
    if not (found.values >= 0).all():
        gene, sample = np.argwhere(~(found.values >= 0))[0]
        value = found.values[gene, sample]
        raise DuckfdrError(
            f"{found.origin} must hold read counts, but has {'no value' if np.isnan(value) else f'{value:g}'} for "
            f"{found.ids[gene]} in {found.samples[sample]}"
        )
    has_reads = found.values.any(axis=0)
    if not has_reads.all():
        note(f"Left out samples that have no reads: {few(np.array(found.samples)[~has_reads])}.")
        found = found.for_samples(np.array(found.samples)[has_reads].tolist())
    count_checks.check_kind(found)
    return found
