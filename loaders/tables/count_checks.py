"""What in a table of counts is no gene, no sample or no count."""

import re
from collections.abc import Sequence

import numpy as np

from ...support.errors import DuckfdrError, few, note
from .matrix import Matrix
from .wide import describes_feature

# The summaries of HTSeq, STAR, featureCounts and spreadsheets.
_NO_GENE = re.compile(
    r"__.*|n_(unmapped|multimapping|nofeature|ambiguous)|unassigned_.*"
    r"|no_feature|ambiguous|too_low_aqual|not_aligned|alignment_not_unique"
    r"|(grand |col(umn)?[ ._]?)?(total|sum)s?([ ._]?(reads|counts?))?|lib(rary)?[ ._]?size"
)
_NORMALISED = re.compile(r"(.*[^a-z])?(tpm|fpkm|rpkm|cpm)([^a-z].*)?", re.IGNORECASE)
_FEWEST_SUMMED = 3  # with fewer lines, or fewer in a line, one can be the sum of the others by chance
_LARGEST_LOG = 30  # log2 of a billion reads
_SMALLEST_LOG = 3  # log10 of a library of a thousand


def _sum_of_the_others(values: np.ndarray) -> int | None:
    """The row that is, if there is one."""
    if min(len(values) - 1, values.shape[1]) < _FEWEST_SUMMED:
        return None
    half = np.nansum(values, axis=0) / 2
    largest = int(np.nansum(values, axis=1).argmax())
    is_sum = np.allclose(np.nan_to_num(values[largest]), half, rtol=1e-6, atol=0)
    return largest if is_sum and np.count_nonzero(values.any(axis=1)) > _FEWEST_SUMMED else None


def _is_no_sample(name: str, values: np.ndarray) -> bool:
    """CPM-01 may be a sample, if its values are whole."""
    return describes_feature(name) or bool(_NORMALISED.fullmatch(name) and (values % 1 > 0).any())


def genes_and_samples(found: Matrix, certain: Sequence[str]) -> Matrix:
    """Without summaries, and without normalised values that stand beside the counts. `certain` are samples."""
    sure = set(certain)
    columns = zip(found.samples, found.values.T)
    samples = [name for name, values in columns if name in sure or not _is_no_sample(name, values)]
    samples = samples or found.samples
    kept = found.only(lambda name: not _NO_GENE.fullmatch(name.lower()))
    kept = kept if samples == found.samples else kept.for_samples(samples)
    row = _sum_of_the_others(kept.values)
    if row is not None:
        total = kept.ids[row]
        kept = kept.only(lambda name: name != total)
    column = _sum_of_the_others(kept.values.T)
    if column is not None and kept.samples[column] not in sure:
        kept = kept.for_samples(kept.samples[:column] + kept.samples[column + 1 :])
    if rows := sorted(set(found.ids) - set(kept.ids), key=found.ids.index):
        note(f"Left out these rows of {found.origin}, which are no genes: {few(rows, 6)}.")
    if others := sorted(set(found.samples) - set(kept.samples), key=found.samples.index):
        note(f"Left out these columns of {found.origin}, which are no sample's counts: {few(others, 6)}.")
    return kept


def _has_points_for_thousands(whole: np.ndarray, fractional: np.ndarray) -> bool:
    """Read as decimals, 851 and 2.954 leave nothing from 1,000 up, and fractions only among the small values."""
    if len(whole) < len(fractional) / 20 or not 100 < whole.max() < 1000:
        return False
    has_three_decimals = np.allclose(fractional, fractional.round(3), rtol=0, atol=1e-9)
    is_in_range = fractional.min() > 1 and fractional.max() < 1000
    return has_three_decimals and is_in_range and np.median(fractional) < np.median(whole)


def check_kind(found: Matrix) -> None:
    """Estimated counts, as from Salmon or RSEM, have fractions too. So only some patterns of them tell."""
    some = found.values[:: found.values.size // 1_000_000 + 1]
    positive = some[some > 0]
    is_whole = positive % 1 == 0
    whole, fractional = positive[is_whole], positive[~is_whole]
    if not len(fractional):
        return
    if _has_points_for_thousands(whole, fractional):
        raise DuckfdrError(
            f"{found.origin} has counts such as {fractional[0]:.3f} and none above 999, so its points may separate "
            "thousands; save it without such separators"
        )
    if len(fractional) < len(whole):
        return
    if positive.max() < _LARGEST_LOG:
        kind = f"none is above {positive.max():.3g}, so they may be logarithms or ratios"
    elif np.allclose(found.values.sum(axis=0), 1e6, rtol=0.01):
        kind = "each sample adds up to a million, so they may be TPM or CPM"
    else:
        return
    note(
        f"The values of {found.origin} are no read counts: most are not whole, and {kind}. Pass the raw counts."
    )


def check_not_logged(sizes: np.ndarray, totals: np.ndarray) -> None:
    """Library sizes may also be in millions, or be factors near 1. `totals` are the samples' reads in the scan."""
    if not (sizes.min() > _SMALLEST_LOG and sizes.max() < _LARGEST_LOG) or sizes.min() == sizes.max():
        return
    seen = np.log(np.maximum(totals, 0.5))
    unexplained = np.var(seen - np.log(sizes))
    as_logarithms = min(np.var(seen - sizes * np.log(base)) for base in (2, np.e, 10))
    problem = f"library sizes run from {sizes.min():.3g} to {sizes.max():.3g}, and look like logarithms"
    if as_logarithms < unexplained / 2:
        raise DuckfdrError(f"the {problem} of the counts' totals; pass numbers of reads")
    if sizes.max() < 1.5 * sizes.min():
        note(f"The {problem}. If they are, pass numbers of reads instead.")
