"""LeafCutter's perind.counts: each intron's reads over those of its cluster, as in 7/20."""

import re

import numpy as np

from .matrix import Matrix, check_ids
from .text import TextTable

_RATIO = re.compile(r"(\d+)/(\d+)")
_INTRON = re.compile(r"([^:]+):(\d+):(\d+):.*")


def is_leafcutter(table: TextTable) -> bool:
    first = table.sample[0] if table.sample else []
    return len(first) > 1 and bool(_INTRON.fullmatch(first[0])) and all(map(_RATIO.fullmatch, first[1:]))


def read_ratios(table: TextTable) -> Matrix:
    """A cluster without reads gives a missing value."""
    ids, rows, places = [], [], []
    for number, (name, *fields) in table:
        intron = _INTRON.fullmatch(name)
        ratios = [ratio.groups() for field in fields if (ratio := _RATIO.fullmatch(field))]
        if intron is None or len(ratios) < len(fields):
            raise table.fault(number, "needs an intron such as chr1:1000:1500:clu_1, and ratios such as 7/20")
        reads, totals = np.array(ratios, float).T
        ids.append(name)
        rows.append(reads / np.where(totals > 0, totals, np.nan))
        places.append((intron[1], int(intron[2]), int(intron[3])))
    origin = f"'{table.path}'"
    check_ids(table.header[1:], "sample", origin)
    annotations = dict(zip(("chrom", "pos", "end_pos"), map(list, zip(*places))))
    return Matrix(origin, ids, table.header[1:], np.array(rows), annotations)
