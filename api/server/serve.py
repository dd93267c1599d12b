"""`duckfdr serve`: the functions over the PostgreSQL protocol."""

import argparse
import os
import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import duckdb

from ...loaders.access import confine
from ...support.errors import DuckfdrError
from ..connection import register
from ..extras import require


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="duckfdr serve",
        description="Serve duckfdr to PostgreSQL clients. The user is duckfdr; set its password in DUCKFDR_PASSWORD.",
    )
    parser.add_argument("database", nargs="?", help="a DuckDB file whose tables clients may query")
    parser.add_argument("--port", type=int, default=5433, help="the port (default: 5433; 0 picks a free one)")
    parser.add_argument("--host", default="127.0.0.1", help="the address to listen on (default: 127.0.0.1)")
    parser.add_argument(
        "--allow",
        action="append",
        default=[],
        metavar="DIR",
        help="a folder whose files may be read; can be repeated",
    )
    parser.add_argument(
        "--write", action="store_true", help="let clients change the database and the allowed folders"
    )
    parser.add_argument("--threads", type=int, help="how many threads to use (default: all cores)")
    return parser


def _open(args: argparse.Namespace, scratch: Path) -> duckdb.DuckDBPyConnection:
    if missing := [folder for folder in args.allow if not os.path.isdir(folder)]:
        raise DuckfdrError(f"There is no folder '{missing[0]}' to allow.")
    if (database := args.database) in (None, ":memory:"):  # only a file can be opened read-only
        duckdb.connect(database := str(scratch / "duckfdr.db")).close()
    config: dict = {
        "temp_directory": str(scratch / "spill"),
        "autoinstall_known_extensions": False,
        "autoload_known_extensions": False,
        "allow_persistent_secrets": False,
        **({} if args.threads is None else {"threads": args.threads}),
    }
    con, folders = (
        register(duckdb.connect(database, not args.write, config)),
        list(map(os.path.realpath, args.allow)),
    )
    con.execute("SET allowed_directories = ?::VARCHAR[]", [folders])
    con.execute("SET GLOBAL python_enable_replacements = false")
    con.execute("SET enable_external_access = false; SET lock_configuration = true")
    confine(folders)
    return con


def serve(arguments: Sequence[str]) -> None:
    args = _parser().parse_args(arguments)
    if not (password := os.environ.pop("DUCKFDR_PASSWORD", "")):
        raise DuckfdrError("Set DUCKFDR_PASSWORD to the password that clients must give.")
    require("buenavista", "serve")
    from .protocol import USER, Server
    from .session import Session

    with tempfile.TemporaryDirectory(prefix="duckfdr-", ignore_cleanup_errors=True) as scratch:
        con = _open(args, Path(scratch))
        try:
            server = Server((args.host, args.port), password, lambda: Session(con, args.write))
        except (OSError, OverflowError) as error:
            raise DuckfdrError(f"Cannot listen on {args.host} port {args.port}: {error}") from None
        host, port = server.server_address[:2]
        print(f"Listening on {host}:{port}. Connect with: psql -h {host} -p {port} -U {USER}", flush=True)
        if host not in ("127.0.0.1", "::1"):
            print(
                "Traffic is not encrypted. Across a network, prefer an SSH tunnel.",
                file=sys.stderr,
                flush=True,
            )
        with server, suppress(KeyboardInterrupt):
            server.serve_forever()
