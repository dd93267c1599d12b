"""A parser for PostgreSQL's commands that DuckDB lacks, or that must mean what they mean there."""

from collections.abc import Callable
from dataclasses import dataclass, field

from ...support.sql_text import identifier
from ..tokens import tokens
from .copy.options import parse_options
from .errors import ServerError
from .words import Words

_MODES = (
    "isolation level",
    "serializable",
    "repeatable read",
    "read committed",
    "read uncommitted",
    "not deferrable",
    "deferrable",
    ",",
)


def split(sql: str) -> list[str]:
    data = sql.encode()
    cuts = [at for at, word in tokens(sql) if word == ";"]
    pieces = (data[start + 1 : end].decode() for start, end in zip([-1, *cuts], [*cuts, len(data)]))
    return list(filter(tokens, pieces))


@dataclass(frozen=True)
class Command:
    verb: str  # also the name of the session's method that runs it
    arguments: dict = field(default_factory=dict)


def _command(verb: str, **arguments: object) -> Command:
    return Command(verb, arguments)


def _read_only(words: Words) -> bool | None:
    """Among a transaction's modes. DuckDB has one level of isolation."""
    found = None
    while words.left:
        mode = words.need("read only", "read write", *_MODES)
        found = {"read only": True, "read write": False}.get(mode, found)
    return found


def _begin(words: Words) -> Command:
    words.take("work", "transaction")
    return _command("begin", read_only=_read_only(words))


def _savepoint_name(words: Words) -> str:
    if len(words.left) > 1:
        words.need("savepoint")
    return words.value()


def _end(words: Words, commit: bool) -> Command:
    words.take("work", "transaction")
    if not commit and words.take("to"):
        return _command("roll_back_to", name=_savepoint_name(words))
    return _command("end", commit=commit, chain=words.take("and chain", "and no chain") == "and chain")


def _setting_name(words: Words) -> str:
    phrases = {
        "time zone": "timezone",
        "names": "client_encoding",
        "transaction isolation level": "transaction_isolation",
    }
    return phrases.get(words.take(*phrases) or "") or words.value().lower()


def _set(words: Words) -> Command | None:
    if kind := words.take("session characteristics as transaction", "transaction", "local transaction"):
        return _command("set_mode", read_only=_read_only(words), lasting=kind.startswith("session"))
    is_local = words.take("session", "local") == "local"
    name = _setting_name(words)
    values = []
    words.take("to", "=")
    while words.left:
        values.append(words.value())
    return _command("set", name=name, value="".join(values).replace(",", ", "), is_local=is_local)


def _declare(words: Words) -> Command:
    name = words.value()
    traits = set[str]()
    while trait := words.take("binary", "insensitive", "asensitive", "no scroll", "scroll"):
        traits.add(trait)
    words.need("cursor")
    hold = words.take("with hold", "without hold") == "with hold"
    words.need("for")
    return _command("declare", name=name, query=words.until(), hold=hold, binary="binary" in traits)


def _fetch_count(words: Words) -> int | None:
    if words.take("all"):
        return None
    return int(words.value()) if words.left and words.left[0].isdecimal() else 1


def _fetch(words: Words, move: bool) -> Command:
    if words.take("backward", "prior", "first", "last", "absolute", "relative", "-"):
        raise ServerError("A cursor can only go forward.", "55000")
    words.take("forward", "next")
    count = _fetch_count(words)
    words.take("from", "in")
    return _command("fetch", name=words.value(), count=count, move=move)


def _copy_in(words: Words, table: str, columns: str) -> Command:
    names = Words(table)
    qualified = ".".join(map(identifier, names.values(".")))
    names.finish()
    return _command("copy_in", table=qualified, columns=columns, options=parse_options(words))


def _copy(words: Words) -> Command | None:
    if words.is_at("("):
        query = words.bracketed()
    else:
        table = words.until("(", "to", "from")
        columns = words.bracketed() if words.is_at("(") else "*"
        if words.take("from stdin"):
            return _copy_in(words, table, columns)
        query = f"SELECT {columns} FROM {table}"
    if words.take("to stdout"):
        return _command("copy_out", query=query, options=parse_options(words))
    return None


def _all_or_name(words: Words) -> str | None:
    return None if words.take("all") else words.value()


def _deallocate(words: Words) -> Command:
    words.take("prepare")
    return _command("deallocate", name=_all_or_name(words))


_GRAMMAR: dict[str, Callable[[Words], Command | None]] = {
    **dict.fromkeys(("begin", "start"), _begin),
    **dict.fromkeys(("commit", "end"), lambda words: _end(words, True)),
    **dict.fromkeys(("rollback", "abort"), lambda words: _end(words, False)),
    "savepoint": lambda words: _command("savepoint", name=words.value()),
    "release": lambda words: _command("release", name=_savepoint_name(words)),
    "set": _set,
    "reset": lambda words: _command("reset", name=None if words.take("all") else _setting_name(words)),
    "show": lambda words: _command("show", name=_setting_name(words)),
    "discard": lambda words: _command(
        "discard", what=words.need("all", "temporary", "temp", "plans", "sequences")
    ),
    "deallocate": _deallocate,
    "declare": _declare,
    "fetch": lambda words: _fetch(words, False),
    "move": lambda words: _fetch(words, True),
    "close": lambda words: _command("close_cursor", name=_all_or_name(words)),
    "unlisten": lambda words: _command("unlisten", name=words.value()),
    "copy": _copy,
}


def parse(sql: str, is_setting: Callable[[str], bool]) -> Command | None:
    """None for a statement that is DuckDB's to parse. That includes its own settings."""
    words = Words(sql)
    if (
        (verb := words.take(*_GRAMMAR)) is None
        or (not words.left and verb == "show")
        or not (command := _GRAMMAR[verb](words))
    ):
        return None
    if (
        command.verb in ("set", "reset", "show")
        and (name := command.arguments["name"])
        and not is_setting(name)
    ):
        return None
    words.finish()
    return command


def inner_statement(sql: str) -> tuple[str, str] | None:
    """What EXPLAIN or PREPARE holds, after the name that the latter gives it."""
    words = Words(sql)
    name = ""
    if words.take("prepare"):
        name = words.value().lower()
        words.until("as")
        words.need("as")
    elif words.take("explain"):
        while words.take("analyze", "analyse", "verbose"):
            pass
        if words.left[:1] == ["("] and words.left[1:2] in (["analyze"], ["analyse"], ["format"], ["verbose"]):
            words.bracketed()
    else:
        return None
    return name, words.until()
