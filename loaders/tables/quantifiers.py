"""The files of HTSeq, STAR, Salmon, kallisto and RSEM, each of which has one sample and is named after it."""

import os
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from ...support.errors import DuckfdrError, few
from ..files import open_binary, read_lines
from . import first_line
from .matrix import Matrix
from .text import TextTable, is_text


class _Program(NamedTuple):
    name: str
    counts: str
    marks: set[str]  # other columns that it has


_WITH_HEADER = [
    _Program("Salmon", "numreads", {"effectivelength", "tpm"}),
    _Program("kallisto", "est_counts", {"eff_length", "tpm"}),
    _Program("RSEM", "expected_count", {"effective_length", "tpm"}),
]
_IDS = ("name", "target_id", "transcript_id", "gene_id")  # the first that is there
# A stranded library has over 90% of its reads on one strand, and an unstranded one 50%.
_STRANDED = 0.8
_OTHER_PROTOCOL = 0.2  # a sample whose share is so far from the usual one was prepared in another way
_STAR_COLUMNS = ["unstranded", "forward", "reverse"]
_GDC_COLUMNS = ["unstranded", "stranded_first", "stranded_second"]  # the same, in the Genomic Data Commons
_COUNT = re.compile(r"\d+(\.0*|(\.\d+)?[eE]\+\d+)?")
_ENDINGS = re.compile(
    r"((^|[._-])(gz|bz2|xz|zst|txt|tsv|csv|tab|sf|out|results|genes|isoforms|rsem|quant|salmon|kallisto|abundance"
    r"|htseq|counts?)|[._-]?ReadsPerGene\.out\.tab)+$",
    re.IGNORECASE,
)


class Quantified(NamedTuple):
    counts: Matrix  # its one sample has no name yet
    source: str  # such as "Salmon's NumReads"
    # Of STAR's reads. Its counts have all three columns until one is chosen.
    forward_share: float | None = None


def _as_written(table: TextTable, id_at: int, places: Sequence[int]) -> tuple[list[str], np.ndarray] | None:
    """Several times as fast, by Arrow's strict reader. None for a file that is not just as its program wrote it."""
    names = [str(at) for at in range(len(table.header))]
    wanted = {names[id_at]: pa.string()} | {names[at]: pa.float64() for at in places}
    has_header = not table.sample or table.sample[0] is not table.header_row
    skipped = table.header_line if has_header else table.header_line - 1
    try:
        with open_binary(table.path) as file:
            ids, *columns = csv.read_csv(
                pa.py_buffer(file.read()),
                csv.ReadOptions(column_names=names, skip_rows=skipped, use_threads=False),
                csv.ParseOptions(delimiter="\t"),
                csv.ConvertOptions(column_types=wanted, include_columns=list(wanted), null_values=[]),
            ).columns
    except pa.ArrowException:
        return None
    values = np.column_stack([column.to_numpy() for column in columns])
    is_plain = np.isfinite(values).all() and pc.all(pc.match_substring_regex(ids, r"^[\w.|:-]+$")).as_py()
    return (ids.to_pylist(), values) if is_plain else None


def _columns(table: TextTable, places: Sequence[int]) -> tuple[list[str], np.ndarray]:
    """The ids, and the numbers at those places."""
    id_at = next((table.names.index(name) for name in _IDS if name in table.names), 0)
    if id_at in places or table.names[id_at] in ("length", "tpm"):
        raise DuckfdrError(f"'{table.path}' has no column of ids; its header is: {few(table.header, 8)}")
    if found := _as_written(table, id_at, places):
        return found
    rows = list(table)
    values = np.array([table.numbers(number, [row[at] for at in places]) for number, row in rows])
    table.check_decimals()
    return [row[id_at] for _, row in rows], values.reshape(len(rows), len(places))


def _one_sample(table: TextTable, ids: list[str], counts: np.ndarray, source: str) -> Quantified:
    return Quantified(Matrix(f"'{table.path}'", ids, [""], counts[:, None].copy()), source)


def _with_header(table: TextTable, program: _Program) -> Quantified:
    at = table.names.index(program.counts)
    has_length = "length" in table.names
    ids, values = _columns(table, [at, table.names.index("length")] if has_length else [at])
    found = _one_sample(table, ids, values[:, 0], f"{program.name}'s {table.header[at]}")
    if has_length:
        found.counts.annotations["length"] = values[:, 1].tolist()
    return found


def _star(table: TextTable, places: list[int]) -> Quantified:
    """Its columns count the reads on either strand, on the gene's, and on the opposite one."""
    ids, values = _columns(table, places)
    _, forward, reverse = np.nansum(values[[not name.startswith("N_") for name in ids]], axis=0)
    share = forward / (forward + reverse) if forward + reverse else 0.5
    return Quantified(Matrix(f"'{table.path}'", ids, _STAR_COLUMNS, values), "STAR's", share)


def with_strands_chosen(files: list[Quantified]) -> list[Quantified]:
    """Alike for all samples of one protocol, or the choice itself would be a batch effect."""
    shares = [file.forward_share for file in files if file.forward_share is not None]
    usual = float(np.median(shares)) if shares else 0.5

    def chosen(file: Quantified) -> Quantified:
        if file.forward_share is None:
            return file
        share = file.forward_share if abs(file.forward_share - usual) > _OTHER_PROTOCOL else usual
        strand = "forward" if share > 0.5 else "reverse"
        column = strand if max(share, 1 - share) > _STRANDED else "unstranded"
        return Quantified(file.counts.for_samples([column]), f"STAR's {column} counts")

    return list(map(chosen, files))


def _ends_in_summary(path: str) -> bool:
    return any(line.startswith("__no_feature") for _, line in read_lines(path))


def _is_htseq(table: TextTable) -> bool:
    """An id, perhaps some descriptions, and a count, without a header."""
    *described, counts = first_line.columns_of(table)
    is_counted = 2 * sum(bool(_COUNT.fullmatch(field)) for field in counts) > len(counts)
    if not (is_counted and all(map(is_text, described[1:]))):
        return False
    return first_line.is_data(table) or (table.header[-1].isdecimal() and _ends_in_summary(table.path))


def read_one_sample(table: TextTable) -> Quantified | None:
    """None for any other table."""
    for program in _WITH_HEADER:
        if {program.counts, *program.marks} <= set(table.names):
            return _with_header(table, program)
    if table.header[0] == "N_unmapped" and len(table.header) == 4:
        table.add_header(["gene_id", *_STAR_COLUMNS])
        return _star(table, [1, 2, 3])
    if set(_GDC_COLUMNS) <= set(table.names):
        return _star(table, list(map(table.names.index, _GDC_COLUMNS)))
    if not _is_htseq(table):
        return None
    table.add_header([f"column{at}" for at in range(len(table.header))])
    ids, values = _columns(table, [len(table.header) - 1])
    return _one_sample(table, ids, values[:, 0], "counts without a header, as HTSeq's")


def sample_names(paths: Sequence[str]) -> list[str]:
    """Each file's name without the usual endings. Where those are all alike, the nearest folder that differs."""
    levels = []
    for path in paths:
        *folders, name = os.path.abspath(path).split(os.sep)
        levels.append([_ENDINGS.sub("", name), *reversed(folders)])
    for names in zip(*levels):
        if all(names) and len(set(names)) == len(names):
            return list(names)
    raise DuckfdrError(
        f"neither the names nor the folders of '{paths[0]}' and the other files tell their samples apart"
    )
