"""Whether a table has its samples in rows or in columns, when no known sample id settles it."""

import re
from collections.abc import Sequence

import numpy as np

from ...support.errors import few, note
from .text import TextTable, is_number, is_text

SAMPLE_WORD = re.compile(r"iid|eid|sample([ ._]?id)?")
_FEATURE_WORD = re.compile(r"(gene|pheno(type)?|trait|covariate|probe|protein|feature)s?[ ._]?(id|name)?")
_SAMPLE_NAME = re.compile(
    r"(s|id|sam|samp|sample|ind|indiv|donor|subject|patient)[-_. ]?\d+(_\w+)?"
    r"|(na|hg)\d{5}|[sed]rr\d+|(gtex|tcga)[-.].*",
    re.IGNORECASE,
)
_FEATURE_NAME = re.compile(
    r"(.*[-_. ])?(pc|peer|inferredcov|factor|sv|cov|covar|g|gene|y|trait|pheno|cg|rs|snp)[-_. ]?\d+"
    r"|ens[a-z]*\d+.*|ilmn_\d+|age|sex|gender|batch|bmi|height|weight|rin|platform",
    re.IGNORECASE,
)


def lean(names: Sequence[str]) -> float:
    """From -1 if they all look like features' names, to 1 if they all look like samples'."""
    signs = [bool(_SAMPLE_NAME.fullmatch(name)) - bool(_FEATURE_NAME.fullmatch(name)) for name in names]
    return sum(signs) / max(len(signs), 1)


def _by_names(down: Sequence[str], across: Sequence[str]) -> int:
    difference = lean(down) - lean(across)
    return int(np.sign(difference)) if abs(difference) >= 0.5 else 0


def _by_values(cells: list[list[str]]) -> int:
    """A feature is all text or all numbers, and features differ in size far more than samples do."""
    text_rows, text_columns = any(map(is_text, cells)), any(map(is_text, zip(*cells)))
    if text_rows != text_columns:
        return 1 if text_columns else -1
    if text_rows or len(cells) < 3 or len(cells[0]) < 3:
        return 0
    values = np.array(
        [[float(x) if x.isascii() and "," not in x and is_number(x) else 0 for x in row] for row in cells]
    )
    sizes = np.arcsinh(np.abs(np.nan_to_num(values)))
    of_rows, of_columns = sizes.mean(axis=1).var() * len(cells[0]), sizes.mean(axis=0).var() * len(cells)
    rows_differ, columns_differ = of_rows > 20 * of_columns, of_columns > 20 * of_rows
    return int(columns_differ) - int(rows_differ)


def has_samples_in_rows(
    table: TextTable, rows: list[list[str]], id_at: int, usually: bool, tied: bool
) -> bool:
    """Weigh the evidence, and say so if it conflicts. `usually` is the answer without any."""
    corner, down = table.names[id_at], [row[id_at] for row in rows[:200]]
    columns = [at for at in range(min(len(table.header), 200)) if at != id_at]
    across = [table.header[at] for at in columns]
    votes = [
        6 * _by_names(down, across),
        4 * (bool(SAMPLE_WORD.fullmatch(corner)) - bool(_FEATURE_WORD.fullmatch(corner))),
        2 * _by_values([[row[at] for at in columns] for row in rows[:200]]),
    ]
    total = sum(votes) + (3 if usually else -3)
    if tied or any(vote * total < 0 for vote in votes[: 1 if abs(total) > 4 else None]):
        samples, others = (down, across) if total > 0 else (across, down)
        note(
            f"It is unclear where the samples of '{table.path}' are. "
            f"Took them to be {few(samples, 3)}, not {few(others, 3)}."
        )
    return total > 0
