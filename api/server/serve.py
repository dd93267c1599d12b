"""`duckfdr serve`: the functions over the PostgreSQL protocol."""

import argparse
import os
import ssl
import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from ipaddress import ip_address
from pathlib import Path

import duckdb

from ...loaders.access import confine
from ...support.errors import DuckfdrError
from ...support.sql_text import literal
from ..connection import register
from ..extras import require
from . import quack
from .protocol.listener import Server
from .protocol.login import USER
from .session import Session


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="duckfdr serve",
        description="Serve duckfdr to PostgreSQL clients. The user is duckfdr; set its password in DUCKFDR_PASSWORD.",
    )
    parser.add_argument("database", nargs="?", help="a DuckDB file whose tables clients may query")
    parser.add_argument(
        "--port", type=int, help="the port (default: 5433, or 9494 with --quack; 0 picks a free one)"
    )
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
    parser.add_argument(
        "--tls-cert", metavar="FILE", help="a certificate in PEM form; clients must then use TLS"
    )
    parser.add_argument("--tls-key", metavar="FILE", help="its private key, unless that is in the same file")
    parser.add_argument(
        "--max-connections",
        type=int,
        default=100,
        metavar="N",
        help="the most clients at once (default: 100)",
    )
    parser.add_argument(
        "--quack", action="store_true", help="serve DuckDB's own clients instead, on this machine only"
    )
    return parser


def _tls(args: argparse.Namespace) -> ssl.SSLContext | None:
    if args.tls_cert is None:
        if args.tls_key:
            raise DuckfdrError("--tls-key needs --tls-cert.")
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(args.tls_cert, args.tls_key, password="")
    except OSError as error:
        raise DuckfdrError(f"'{args.tls_cert}' and its key cannot be used for TLS: {error}") from None
    return context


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
    folders = list(map(os.path.realpath, args.allow))
    con = register(
        duckdb.connect(":memory:" if args.quack else database, not (args.write or args.quack), config)
    )
    if args.quack:  # its connections see only stored macros, so those lie in memory, beside the file
        quack.load_extensions(con)
        if args.database not in (None, ":memory:"):
            con.execute(f"ATTACH {literal(database)}" + " (READ_ONLY)" * (not args.write))
    con.execute("SET allowed_configs = ['TimeZone']")  # each session sets its own
    con.execute("SET allowed_directories = ?::VARCHAR[]", [folders])
    con.execute("SET GLOBAL python_enable_replacements = false")
    con.execute("SET enable_external_access = false; SET lock_configuration = true")
    confine(folders)
    return con


def _serve_postgres(args: argparse.Namespace, scratch: Path) -> None:
    if not (password := os.environ.pop("DUCKFDR_PASSWORD", "")):
        raise DuckfdrError("Set DUCKFDR_PASSWORD to the password that clients must give.")
    require("pytz", "serve")
    tls, address = _tls(args), (args.host, 5433 if args.port is None else args.port)
    new_session = partial(Session, _open(args, scratch), args.write)
    try:
        server = Server(address, password, new_session, tls, max(args.max_connections, 1))
    except (OSError, OverflowError) as error:
        raise DuckfdrError(f"Cannot listen on {address[0]} port {address[1]}: {error}") from None
    host, port = server.server_address[:2]
    print(f"Listening on {host!s}:{port}. Connect with: psql -h {host!s} -p {port} -U {USER}", flush=True)
    if not tls and not ip_address(str(host)).is_loopback:
        print(
            "Warning: traffic is not encrypted. Across a network, use --tls-cert and --tls-key.",
            file=sys.stderr,
            flush=True,
        )
    with server, suppress(KeyboardInterrupt):
        server.serve_forever()


def serve(arguments: Sequence[str]) -> None:
    args = _parser().parse_args(arguments)
    if args.quack and (args.host != "127.0.0.1" or args.tls_cert):
        raise DuckfdrError(
            "--quack listens on 127.0.0.1 only, without TLS. From elsewhere, use an SSH tunnel."
        )
    with tempfile.TemporaryDirectory(prefix="duckfdr-", ignore_cleanup_errors=True) as scratch:
        if args.quack:
            quack.serve_quack(_open(args, Path(scratch)), quack.PORT if args.port is None else args.port)
        else:
            _serve_postgres(args, Path(scratch))
