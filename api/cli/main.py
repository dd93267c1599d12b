"""The duckfdr command."""

import argparse
import os
import re
import shutil
import signal
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from pathlib import Path

import duckdb

from ...support.errors import DuckfdrError
from .. import __version__, gil
from ..connection import register_without_cursors
from ..messages import USER_ERRORS, sentence
from ..placement import place
from ..query import to_duckdb
from ..tokens import tokens
from . import printing
from .parameters import check_all_are_used, parse_parameters, with_parameters
from .process import preload, tune_process

# The statements that can return rows for -o. On DuckDB 2.0 a PIVOT is MULTI.
_QUERIES = ("SELECT", "EXPLAIN", "CALL", "MULTI", "PRAGMA", "EXECUTE")
_STATUS = (["Count"], ["Success"])  # what DuckDB 2.0 returns in place of rows
_NO_QUERY = "The last statement is not a query, so there is nothing to write."


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="duckfdr",
        description="False discovery control for genetics, in SQL.",
        epilog="Without arguments, it opens a shell. To begin, try `duckfdr demo` or `duckfdr help`. "
        "For BI tools, see `duckfdr serve --help`.",
    )
    parser.add_argument(
        "sql",
        nargs="?",
        help="SQL or a .sql file to run, `demo` to find eGenes in a simulated study, or `compile` to compile ahead",
    )
    parser.add_argument("-f", "--file", type=Path, help="a script to run; - reads standard input")
    parser.add_argument(
        "-o", "--output", type=Path, help="write the last result to a .parquet, .xlsx, .tsv or .csv file"
    )
    parser.add_argument("-d", "--database", default=":memory:", help="a DuckDB file to work in")
    parser.add_argument("--threads", type=int, help="how many threads to use (default: all cores)")
    parser.add_argument(
        "--keep", type=Path, metavar="DIR", help="with `demo`: leave the study's files in DIR"
    )
    parser.add_argument(
        "--dialect",
        default="duckdb",
        help="the SQL's dialect, such as snowflake, bigquery, spark or postgres",
    )
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="run scans, resampling and fine_map on this Dask cluster"
    )
    parser.add_argument(
        "--checkpoint", metavar="DIR", help="keep their finished parts here, so that a run can resume"
    )
    parser.add_argument(
        "--param",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a value for $NAME in the SQL; can be repeated",
    )
    parser.add_argument("--version", action="version", version=f"duckfdr {__version__}")
    return parser


def _names_script(argument: str) -> bool:
    """SQL can end in .sql too, as in SELECT t.sql."""
    return argument.lower().endswith(".sql") and (" " not in argument or os.path.exists(argument))


def _script(path: Path) -> str:
    from ...loaders.files import text_encoding

    data = sys.stdin.buffer.read() if str(path) == "-" else path.read_bytes()
    try:
        return data.decode(text_encoding(data))
    except UnicodeError:
        raise DuckfdrError(f"The script '{path}' is not UTF-8 or UTF-16 text.") from None


def _run(con: duckdb.DuckDBPyConnection, sql: str, output: Path | None) -> None:
    # DuckDB would keep a comment after the last semicolon in the statement.
    if (found := tokens(sql)) and found[-1][1] == ";":
        sql = sql.encode()[: found[-1][0]].decode()
    statements = con.extract_statements(sql)
    if not statements:
        raise DuckfdrError("There is no SQL to run.")
    for statement in statements:
        names = sorted(filter(str.isidentifier, statement.named_parameters))
        if names and statement.type.name != "PREPARE":
            raise DuckfdrError(f"The SQL needs a value for ${names[0]}. Pass --param {names[0]}=...")
    if output and statements[-1].type.name not in _QUERIES:
        raise DuckfdrError(_NO_QUERY)
    for statement in statements:
        with gil.unstreamed(con, statement.type.name == "EXECUTE"):
            result = con.sql(statement)
        has_rows = result is not None and (
            statement.type.name in ("SELECT", "EXECUTE") or result.columns not in _STATUS
        )
        if output and statement is statements[-1]:
            if not has_rows:
                raise DuckfdrError(_NO_QUERY)
            # While it writes a file, DuckDB 1.5 has no current_query(), which tells one id from a CTE.
            con.execute("SET VARIABLE _duckfdr_sql = ?", [statement.query])
            printing.write(result, output)
        elif has_rows:
            printing.show(result)


def _interruptibly(
    con: duckdb.DuckDBPyConnection, work: Callable[[], None], patience: float | None = 1
) -> None:
    """DuckDB's writers never look for Ctrl-C, so the work gets a thread and this one watches."""
    future = ThreadPoolExecutor(1).submit(work)
    try:
        future.result()
    except KeyboardInterrupt:
        con.interrupt()
        wait([future], patience)
        printing.discard_drafts()
        raise


def _command(arguments: Sequence[str]) -> None:
    parser = _parser()
    args = parser.parse_args(arguments)
    if args.sql and args.file is None and _names_script(args.sql):
        args.sql, args.file = None, Path(args.sql)
    is_shell = (
        args.sql is None and not (args.file or args.output) and sys.stdin.isatty() and sys.stdout.isatty()
    )
    if (args.sql is None) == (args.file is None) and not is_shell:
        parser.error("give either SQL or -f with a script")
    if args.keep and args.sql != "demo":
        parser.error("--keep goes with demo")
    if args.output:
        printing.check(args.output)
    config: dict = {} if args.threads is None else {"threads": args.threads}
    sql = _script(args.file) if args.file else args.sql or ""
    values = parse_parameters(args.param)
    preload(sql)
    is_known = args.database == ":memory:" and not is_shell and args.sql not in ("demo", "compile")
    con = register_without_cursors(duckdb.connect(args.database, config=config), sql if is_known else None)
    con.execute("SET enable_progress_bar = false")  # it cannot see into a scan, which shows its own
    place(con, args.scheduler, args.checkpoint)

    def run_typed(text: str) -> None:
        typed = with_parameters(to_duckdb(text, args.dialect), values)
        _interruptibly(con, partial(_run, con, typed, None), None)

    if is_shell:
        from .shell import shell

        shell(con, run_typed)
    elif args.sql == "demo":
        from .demo import demo

        _interruptibly(con, partial(demo, con, args.keep, args.output))
    elif args.sql == "compile":
        from .compile import compile_all

        _interruptibly(con, partial(compile_all, con))
    else:
        sql = to_duckdb(sql, args.dialect)
        check_all_are_used(sql, values)
        _interruptibly(con, partial(_run, con, with_parameters(sql, values), args.output))
    con.close()


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = sys.argv[1:] if arguments is None else arguments
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # a scheduler's kill tidies up too
    try:
        if list(arguments[:1]) == ["serve"]:
            from ..server.serve import serve

            serve(arguments[1:])
        elif list(arguments[:1]) == ["help"]:
            from .help import help_text

            print(help_text(" ".join(arguments[1:]), shutil.get_terminal_size((100, 24)).columns))
        else:
            _command(arguments)
        sys.stdout.flush()
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (KeyboardInterrupt, *USER_ERRORS) as error:
        if isinstance(error, KeyboardInterrupt) or re.search(
            "KeyboardInterrupt|Query interrupted", str(error)
        ):
            print("duckfdr: Interrupted.", file=sys.stderr)
            return 130
        print(f"duckfdr: {sentence(error)}", file=sys.stderr)
        return 1
    return 0


def run() -> None:
    """The entry point. It owns the process, so it skips work that a library could not."""
    tune_process()
    status = main()
    for stream in (sys.stdout, sys.stderr):
        stream.flush()
    os._exit(status)  # without waiting for tiles that were computed ahead
