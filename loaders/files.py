"""Opening files: compression, encodings, and faults worded for the user."""

import bz2
import glob
import io
import lzma
import os
import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import IO, Any

import pyarrow as pa
from isal import igzip, isal_zlib

from ..support.errors import DuckfdrError, note_once
from ..support.threads import stop_point
from . import foreign, workbook
from .access import Access, is_allowed, permitted
from .unchanged import Snapshot, identity, record

# The empty block that ends every whole BGZF file (SAM specification, section 4.1.2).
_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
_MAGIC = {b"\x1f\x8b": "gzip", b"BZh": "bzip2", b"\xfd7zXZ": "xz", b"\x28\xb5\x2f\xfd": "zstd"}
_OPENERS: dict[str, Any] = {
    "none": open,
    "gzip": igzip.open,
    "bzip2": bz2.open,
    "xz": lzma.open,
    "zstd": lambda path, _: io.BufferedReader(pa.input_stream(path, compression="zstd")),
}
# Beside genotypes, so that a pattern such as 'chr*' finds them too.
SIDE_FILES = re.compile(r".*\.(bgi|sample|bim|fam|pvar|psam|pgi|log|nosex|md5)(\.zst)?")
_UNDECODED = re.compile("[\ufffd\udc80-\udcff]")
MAX_LINE = 1 << 28  # characters; a VCF line of a million samples has about a tenth of that


def find_files(
    patterns: Sequence[str], access: Access, directory: str = "", ignored: re.Pattern | None = None
) -> list[str]:
    """Relative paths start from `directory`. A glob finds neither indexes nor `ignored` files."""
    paths = []
    for pattern in patterns:
        exact = os.path.join(directory, os.path.expanduser(pattern))
        if not glob.has_magic(pattern) or (is_allowed(exact, access) and os.path.exists(exact)):
            paths.append(permitted(pattern, access, directory))
            continue
        folder = os.path.expanduser(pattern)
        while glob.has_magic(folder):
            folder = os.path.dirname(folder)
        permitted(folder or ".", access, directory)
        names = glob.glob(os.path.join(glob.escape(directory), os.path.expanduser(pattern)), recursive=True)
        names = sorted(p for p in names if not (ignored and ignored.fullmatch(p)))
        # '*/..' must not list other folders.
        matches = [p for p in names if is_allowed(p, access) or os.path.islink(p)]
        if not (found := [permitted(p, access) for p in matches if not p.endswith((".tbi", ".csi"))]):
            raise DuckfdrError(f"no file matches '{pattern}'")
        paths += found
    record(paths)
    return list(dict.fromkeys(paths))


def _packing(start: bytes) -> str:
    return next((name for magic, name in _MAGIC.items() if start.startswith(magic)), "none")


def _is_bgzf(start: bytes) -> bool:
    return start[:4] == _BGZF_END[:4] and start[12:14] == b"BC"


def is_blocked(path: str) -> bool:
    """Whether a file was compressed by bgzip, so that an index can point into it."""
    return _is_bgzf(_check_whole(path))


@contextmanager
def without_index(path: str) -> Iterator[str]:
    """Another name for a file, to open it with a library that would load whatever lies beside it."""
    with tempfile.TemporaryDirectory() as folder:
        os.symlink(os.path.abspath(path), alone := os.path.join(folder, "alone"))
        yield alone


def _check_whole(path: str) -> bytes:
    """Return the first bytes. A BGZF file cut between blocks is valid gzip, so look for its end."""
    if not os.path.isfile(path):
        raise DuckfdrError(f"'{path}' is a folder" if os.path.isdir(path) else f"there is no file '{path}'")
    with open(path, "rb") as file:
        start = file.read(16)
        if _is_bgzf(start):
            file.seek(max(0, os.path.getsize(path) - len(_BGZF_END)))
            if file.read() != _BGZF_END:
                raise EOFError("its end-of-file block is missing")
    return start


@contextmanager
def open_binary(path: str) -> Iterator[IO[bytes]]:
    """Open a file, plain or compressed, whatever its name says."""
    try:
        with Snapshot([path]).reading(), _OPENERS[_packing(_check_whole(path))](path, "rb") as file:
            yield file
    except PermissionError:
        raise DuckfdrError(f"there is no permission to read '{path}'") from None
    except (EOFError, OSError, isal_zlib.error, lzma.LZMAError) as error:
        raise DuckfdrError(f"'{path}' is truncated or damaged: {error}") from None


def compression(path: str) -> str:
    return _packing(_check_whole(path))


def check_complete(path: str) -> None:
    """Read a compressed stream to its end, for readers that would take a cut one for whole."""
    with open_binary(path) as file:
        compressed = compression(path) != "none"
        while compressed and file.read(1 << 22):
            stop_point()


def first_bytes(path: str, count: int = 64) -> bytes:
    with open_binary(path) as file:
        return file.read(count)


def text_encoding(start: bytes) -> str:
    if start.startswith((b"\xff\xfe\0\0", b"\0\0\xfe\xff")):
        return "utf-32"
    if start.startswith((b"\xff\xfe", b"\xfe\xff")):
        return "utf-16"
    if len(start) >= 4 and start[0:4].count(0) == 2 and start[0] != start[1]:
        return "utf-16-le" if start[0] else "utf-16-be"
    return "utf-8-sig"


def is_parquet(path: str) -> bool:
    return first_bytes(path, 4) == b"PAR1"


def is_workbook(path: str) -> bool:
    return first_bytes(path, 4) in workbook.STARTS


def note_legacy(path: str) -> None:
    note_once(f"'{path}' is not UTF-8, so it is read as Windows-1252.", identity(path))


def _from_windows(path: str, number: int, line: str) -> str:
    """Decode a line again, whose bytes that are not UTF-8 were kept as surrogates."""
    try:
        if "\0" not in line and "\ufffd" not in line:
            return line.encode("utf-8", "surrogateescape").decode("cp1252")
    except UnicodeError:
        pass
    raise DuckfdrError(f"'{path}' line {number} is not UTF-8, UTF-16 or Windows-1252 text; save it as UTF-8")


def read_lines(path: str) -> Iterator[tuple[int, str]]:
    """The lines of a text file or the rows of a workbook, numbered from 1, without their endings."""
    if is_workbook(path):
        yield from enumerate(workbook.workbook_lines(path), 1)
        return
    start = first_bytes(path, foreign.START_BYTES)
    foreign.refuse_foreign(path, start)
    encoding = text_encoding(start)
    with open_binary(path) as file:
        text = io.TextIOWrapper(file, encoding, "surrogateescape" if encoding == "utf-8-sig" else "replace")
        for number, line in enumerate(iter(partial(text.readline, MAX_LINE + 1), ""), 1):
            stop_point()
            if len(line) > MAX_LINE:
                raise DuckfdrError(
                    f"'{path}' line {number} is longer than the limit of {MAX_LINE:,} characters"
                )
            if "\0" in line or (not line.isascii() and _UNDECODED.search(line)):
                line = _from_windows(path, number, line)
                note_legacy(path)
            yield number, line.rstrip("\n\x1a")


def is_legacy(path: str) -> bool:
    """Whether a file's first character beyond ASCII is not UTF-8."""
    with open_binary(path) as file:
        while block := file.read(1 << 22) + file.readline(1 << 22):
            if not block.isascii():
                text = block.decode("utf-8", "surrogateescape")
                return not re.search("[^\0-\x7f\udc80-\udcff]", text)
    return False
