"""Serving the stock DuckDB shell, and DuckDB in R or Java, over DuckDB's own Quack protocol."""

import os
import secrets
import socket
import sys
import threading
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

import duckdb

from ...support.errors import DuckfdrError
from ...support.sql_text import literal

PORT = 9494


def _installed(name: str) -> str | None:
    """The file that PyPI's package of an extension has for this version of DuckDB."""
    spec = find_spec(f"duckdb_extension_{name}")
    folders = (spec.submodule_search_locations or []) if spec else []
    files = (
        path
        for folder in folders
        for path in Path(folder).glob(f"**/v{duckdb.__version__}/{name}.duckdb_extension")
    )
    return next(map(str, files), None)


def load_extensions(con: duckdb.DuckDBPyConnection) -> None:
    for name in ("httpfs", "quack"):
        try:
            con.execute(f"LOAD {literal(_installed(name) or name)}")
        except duckdb.Error:
            raise DuckfdrError(
                f"--quack needs the extension {name} for DuckDB {duckdb.__version__}. Install duckfdr with its "
                f"[quack] extra, or run: duckfdr 'INSTALL {name}'"
            ) from None


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def serve_quack(con: duckdb.DuckDBPyConnection, port: int) -> None:
    given = os.environ.pop("DUCKFDR_TOKEN", "")
    address, token = f"quack:127.0.0.1:{port or _free_port()}", given or secrets.token_hex(16)
    con.execute(f"CALL quack_serve({literal(address)}, token := {literal(token)})").fetchall()
    shown = "'YOUR TOKEN'" if given else literal(token)
    print(f"Listening on {address}. In DuckDB, connect with:")
    print(
        f"CREATE MACRO duckfdr(sql) AS TABLE FROM quack_query('{address}', sql, token := {shown});",
        flush=True,
    )
    print(
        "The token gives full access to this process. Share it with no one you would not give a login.",
        file=sys.stderr,
    )
    with suppress(KeyboardInterrupt):
        threading.Event().wait()
