"""Where the command line puts a result: a file that appears whole or not at all, or standard output."""

import os
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import duckdb

from ...support.errors import DuckfdrError
from ...support.storage import NO_ROOM, temporary_space
from .table import render

_PLAIN_TYPES = {"BIGINT", "BOOLEAN", "DOUBLE", "INTEGER", "VARCHAR"}
_STREAMS_LOSE_ERRORS = duckdb.__version__.startswith("1.")  # now and then, it says "Interrupted!" instead
_ANY_WRITE = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH
_folders: list[str] = []


@contextmanager
def _drafts(parent: Path | None) -> Iterator[str]:
    with tempfile.TemporaryDirectory(prefix=".duckfdr-", dir=parent, ignore_cleanup_errors=True) as folder:
        _folders.append(folder)
        yield folder


def discard_drafts() -> None:
    """For a process that must end while a query is still writing."""
    for folder in _folders:
        shutil.rmtree(folder, ignore_errors=True)


def _delimiter(path: Path) -> str | None:
    """The delimiter that a file name asks for; None for Parquet and Excel."""
    name = path.name.lower()
    if name.endswith((".parquet", ".xlsx")):
        return None
    for ending, delimiter in ((".tsv", "\t"), (".txt", "\t"), (".csv", ",")):
        if name.removesuffix(".gz").removesuffix(".zst").endswith(ending):
            return delimiter
    raise DuckfdrError(
        f"The output '{path}' must end in .parquet, .xlsx, .tsv or .csv; text may add .gz or .zst."
    )


def check(path: Path) -> None:
    """Refuse a bad destination before the work starts."""
    _delimiter(path)
    if path.is_dir() or not path.parent.is_dir():
        raise DuckfdrError(f"The output '{path}' must be a file in a folder that exists.")
    _check_not_protected(path)


def _check_not_protected(path: Path) -> None:
    """Replacing a file takes only the folder's permission. The mode is asked too, since root may write anything."""
    if path.exists() and not (path.stat().st_mode & _ANY_WRITE and os.access(path, os.W_OK)):
        raise DuckfdrError(
            f"The output '{path}' is write-protected. Remove it first, or choose another name."
        )


def _inherit_permissions(draft: str, path: Path) -> None:
    """A file that is replaced stays as private as it was."""
    earlier = path.stat()
    shutil.copystat(path, draft)  # with its access control list
    os.utime(draft)
    with suppress(OSError):  # only root can give a file away
        os.chown(draft, earlier.st_uid, -1)
    try:
        os.chown(draft, -1, earlier.st_gid)
    except OSError:  # another group must not get this one's rights
        os.chmod(draft, stat.S_IMODE(earlier.st_mode) & ~stat.S_IRWXG)


def _write_parquet(result: duckdb.DuckDBPyRelation, path: str) -> None:
    """A scan's rows reach DuckDB's writer on one thread. Arrow's writer is twice as fast, and runs beside it."""
    plain = set(map(str, result.types)) <= _PLAIN_TYPES and len(set(result.columns)) == len(result.columns)
    if not plain or _STREAMS_LOSE_ERRORS:
        result.write_parquet(path)
        return
    import pyarrow.parquet as pq

    batches = result.to_arrow_reader(122_880)
    types = dict(zip(result.columns, map(str, result.types)))
    options = {
        "write_batch_size": 16_384,
        "use_dictionary": [name for name, kind in types.items() if kind == "VARCHAR"],
        # The range of a row group's floats seldom lets a reader skip it, and takes a fifth of the time.
        "write_statistics": [name for name, kind in types.items() if kind != "DOUBLE"],
    }
    with pq.ParquetWriter(path, batches.schema, **options) as writer, ThreadPoolExecutor(1) as helper:
        written = helper.submit(int)
        for batch in batches:
            written.result()
            written = helper.submit(writer.write_batch, batch)
        written.result()


def _write_text(result: duckdb.DuckDBPyRelation, path: str, delimiter: str) -> None:
    try:
        result.write_csv(path, sep=delimiter, header=True)
    except duckdb.IOException as error:
        for code in NO_ROOM:
            if os.path.dirname(path) in str(error) and os.strerror(code) in str(error):
                raise OSError(code, os.strerror(code)) from None
        raise


def write(result: duckdb.DuckDBPyRelation, path: Path) -> None:
    path = path.resolve() if path.resolve().suffixes == path.suffixes else path
    with _drafts(path.parent) as folder:
        draft = os.path.join(folder, path.name.lower())
        if draft.endswith(".xlsx"):
            from .spreadsheet import write_workbook

            write_workbook(result, draft)
        elif (delimiter := _delimiter(path)) is None:
            _write_parquet(result, draft)
        else:
            result.write_csv(draft, sep=delimiter, header=True)
        if path.exists():
            _check_not_protected(path)
            _inherit_permissions(draft, path)
        os.replace(draft, path)


def show(result: duckdb.DuckDBPyRelation) -> None:
    """A table for a terminal; every row, tab-separated, for a pipe."""
    if sys.stdout.isatty():
        if result.columns == ["explain_key", "explain_value"]:
            print(*(plan for _, plan in result.fetchall()), sep="\n")
        else:
            print(render(result, shutil.get_terminal_size().columns))
        return
    with ExitStack() as cleanup:
        with temporary_space():  # a draft, so that a failed query prints no rows
            draft = os.path.join(cleanup.enter_context(_drafts(None)), "rows.tsv")
            _write_text(result, draft, "\t")
        sys.stdout.flush()
        with open(draft, "rb") as rows:
            shutil.copyfileobj(rows, sys.stdout.buffer)
