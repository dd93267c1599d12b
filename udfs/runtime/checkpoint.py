"""Finished tiles of a run, kept so that it can resume. They are a cache: a missing or damaged tile is redone."""

import hashlib
import os
import pickle
import zlib
from functools import cache
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from ...loaders.files import SIDE_FILES
from ...loaders.unchanged import Snapshot, identity, with_companions
from ...support.arguments import TABLE_ARGUMENTS
from ...support.errors import DuckfdrError, note
from ...support.storage import source_digest, write_whole
from .call import Call


@cache
def code_digest() -> str:
    """Of the code that computes results."""
    root = Path(__file__).parents[2]
    return source_digest(root / "kernels", root / "loaders", root / "udfs")


def _file_identity(path: str) -> list[tuple]:
    """Without the device's number, which can differ from one machine of a cluster to the next."""
    found = {os.path.realpath(name): identity(name) for name in with_companions([path])}
    return [(name, known._replace(device=0)) for name, known in found.items() if known]


def _table_digest(table: pa.Table) -> str:
    """The same for any order of rows, and of the samples listed within a row."""
    lists = [name for name in table.column_names if pa.types.is_list(table[name].type)]
    if lists and table.num_rows:
        flat = table.drop_columns(lists).take(pc.list_parent_indices(table[lists[0]].combine_chunks()))
        table = pa.table(
            {**dict(zip(flat.column_names, flat.columns)), **{n: pc.list_flatten(table[n]) for n in lists}}
        )
    digest = hashlib.sha256(repr(table.column_names).encode())
    if table.num_rows:
        table = table.rename_columns([str(i) for i in range(table.num_columns)])
        table = table.sort_by([(name, "ascending") for name in table.column_names]).combine_chunks()
        for batch in table.to_batches(1 << 16):
            digest.update(repr(batch.to_pydict()).encode())
    return digest.hexdigest()


class Checkpoint:
    """Made before the study is read, so that a file replaced from then on is noticed."""

    def __init__(self, directory: str, call: Call) -> None:
        sources = {
            name: call.sources(name, SIDE_FILES if name == "genotypes" else None)
            for name in TABLE_ARGUMENTS
            if name in call
        }
        paths = [path for own in sources.values() for path in own if isinstance(path, str)]
        self._files = Snapshot(with_companions(paths))
        described = [
            {
                name: [_file_identity(x) if isinstance(x, str) else _table_digest(x) for x in own]
                for name, own in sources.items()
            },
            {name: call.value(name) for name in call.names if name not in (*sources, "settings")},
        ]
        digest = hashlib.sha256(repr([code_digest(), described]).encode()).hexdigest()[:32]
        self._function, self._folder = call.function, Path(directory, f"{call.function}-{digest}")

    def open(self, count: int) -> None:
        try:
            self._folder.mkdir(0o700, parents=True, exist_ok=True)
            self.done = {int(path.stem) for path in self._folder.glob("*.part") if path.stem.isdecimal()}
        except OSError as error:
            raise DuckfdrError(f"the checkpoint '{self._folder}' cannot be used: {error.strerror}") from None
        # Loading a pickle runs it, so no one else may have been able to write one.
        if (stat := self._folder.stat()).st_uid != os.getuid() or stat.st_mode & 0o022:
            raise DuckfdrError(f"the checkpoint '{self._folder}' must be yours, and writable by no one else")
        if self.done:
            note(f"Resuming {self._function}: {len(self.done):,} of {count:,} parts are in '{self._folder}'.")

    def load(self, number: int) -> Any:
        """None if the tile must be computed."""
        try:
            data = (self._folder / f"{number}.part").read_bytes() if number in self.done else b""
            return pickle.loads(data[4:]) if len(data) > 4 and data[:4] == _check(number, data[4:]) else None
        except Exception:  # also a pickle from another version of NumPy or Arrow
            return None

    def save(self, number: int, tile: Any) -> None:
        self._files.check()
        data = pickle.dumps(tile, 5)
        try:
            write_whole(self._folder / f"{number}.part", _check(number, data) + data)
        except OSError as error:
            raise DuckfdrError(
                f"the checkpoint '{self._folder}' cannot be written: {error.strerror}"
            ) from None


def _check(number: int, data: bytes) -> bytes:
    return zlib.crc32(data, number).to_bytes(4, "little")
