"""One client's state, and the commands that act on it. `commands.py` parses those."""

from collections import deque
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import duckdb

from ...support.errors import listeners
from . import binding, commands, types
from .copy.loading import Loader
from .copy.options import CopyOptions
from .engine import Engine
from .errors import ServerError
from .results import Portal, Result, Rows, Statement
from .settings import READ_ONLY_BY_DEFAULT, Settings, is_on, is_setting
from .transaction import Transaction

_IN_FAILED_TRANSACTIONS = ("end", "roll_back_to")


def _parsed(sql: str, oids: list[int]) -> Statement:
    return Statement(sql, oids, commands.parse(sql, is_setting))


class Session:
    def __init__(self, database: duckdb.DuckDBPyConnection, writable: bool, at_login: dict[str, str]) -> None:
        self._new_engine = lambda: Engine(database, writable, at_login)
        self.statements: dict[str, Statement] = {}
        self.portals: dict[str, Portal] = {}
        self._notes = deque[str](maxlen=1000)
        self._told = set[str]()
        self._connect()

    def _connect(self) -> None:
        self._engine = self._new_engine()
        # The settings to restore.
        self._after_commit: dict[str, str] = {}
        self._after_rollback: dict[str, str] = {}
        listeners[self._engine.audience] = self._notes.append

    @property
    def transaction(self) -> Transaction:
        return self._engine.transaction

    @property
    def settings(self) -> Settings:
        return self._engine.settings

    def interrupt(self) -> None:
        self._engine.interrupt()

    def close(self) -> None:
        listeners.pop(self._engine.audience, None)
        self._engine.close()

    def take_notes(self) -> list[str]:
        """A query can be planned several times, but each of its notes is told once."""
        fresh = [
            note
            for note in dict.fromkeys(self._notes.popleft() for _ in range(len(self._notes)))
            if note not in self._told
        ]
        self._told.update(fresh)
        return fresh

    def _check_allowed(self, statement: Statement) -> None:
        """In a failed transaction, only the commands that mend it get by."""
        mends = statement.command and statement.command.verb in _IN_FAILED_TRANSACTIONS
        if statement.sql and not mends:
            self.transaction.check_sound()

    def prepare(self, name: str, sql: str, oids: list[int]) -> None:
        if not name:
            self.statements.pop(name, None)
        pieces = commands.split(sql)
        if len(pieces) > 1:
            raise ServerError("A prepared statement must be a single one.", "42601")
        statement = _parsed(pieces[0] if pieces else "", oids)
        self._check_allowed(statement)
        if statement.sql and not statement.command:
            self._engine.check_syntax(statement.sql)
        if name in self.statements:
            raise ServerError(f'The prepared statement "{name}" exists already.', "42P05")
        self.statements[name] = statement

    def statement(self, name: str) -> Statement:
        if name not in self.statements:
            raise ServerError(f'The prepared statement "{name}" does not exist.', "26000")
        return self.statements[name]

    def portal(self, name: str) -> Portal:
        if name not in self.portals:
            raise ServerError(f'The cursor "{name}" does not exist.', "34000")
        return self.portals[name]

    def bind(self, name: str, statement: Statement, given: list[binding.Given], formats: list[int]) -> None:
        """`formats` are those in which the client wants the result."""
        self._check_allowed(statement)
        if name and name in self.portals:
            raise ServerError(f'The cursor "{name}" exists already.', "42P03")
        self.portals[name] = Portal(statement, binding.values_of(statement, given, self._engine), formats)

    def _columns(self, statement: Statement, examples: list[Any]) -> types.Columns | None:
        """Without running the statement. None for a command without rows."""
        command = statement.command
        if statement.sql and not command:
            return self._engine.columns(statement.sql, examples)
        if command and command.verb == "show":
            return self.do_show(**command.arguments).columns
        if command and command.verb == "fetch" and not command.arguments["move"]:
            return self.describe_portal(self.portal(command.arguments["name"]))
        return None

    def describe(self, statement: Statement) -> None:
        if statement.sql and not statement.command:
            self.transaction.check_sound()
        binding.settle_types(statement, self._engine)
        examples = [types.TYPES.get(oid, types.TYPES[0]).example for oid in statement.oids]
        statement.columns = self._columns(statement, examples)

    def describe_portal(self, portal: Portal) -> types.Columns:
        self._check_allowed(portal.statement)
        if portal.result:
            return portal.result.row_columns
        portal.columns = portal.statement.columns or self._columns(portal.statement, portal.values)
        return portal.columns or []

    def open(self, portal: Portal) -> Result:
        if portal.result:
            self._check_allowed(portal.statement)
            return portal.result
        result = portal.result = self._run(portal.statement, portal.values, is_alone=False)
        promised = portal.statement.columns if portal.columns is None else portal.columns
        if promised is not None and result.copy_out is None:
            if not types.can_stand_for(result.columns, promised):
                raise ServerError("cached plan must not change result type")  # drivers know these words
            result.columns = promised
        return result

    def execute(self, sql: str, values: list[Any], is_alone: bool) -> Result:
        """Unless it `is_alone`, a change is undone if a later statement of its batch fails."""
        return self._run(_parsed(sql, []), values, is_alone)

    def _run(self, statement: Statement, values: list[Any], is_alone: bool) -> Result:
        if not statement.sql:
            return Result("")
        self._check_allowed(statement)
        command = statement.command
        if not command or command.verb != "fetch":
            self._told.clear()
        if not command:
            return self._engine.run(statement.sql, values, as_batch=not is_alone)
        if command.verb in ("begin", "set", "reset", "discard", "deallocate"):
            self._engine.set_aside()
        extra = {"values": values} if "query" in command.arguments else {}
        return getattr(self, f"do_{command.verb}")(**command.arguments, **extra)

    def end_batch(self) -> None:
        if not self.transaction.is_explicit:
            self.do_end(commit=True, chain=False)
        self._engine.free_leftovers()

    def do_begin(self, read_only: bool | None) -> Result:
        self.transaction.begin(read_only)
        return Result("BEGIN")

    def do_end(self, commit: bool, chain: bool) -> Result:
        self.portals = {name: portal for name, portal in self.portals.items() if portal.is_held}
        if self.transaction.is_open:
            for rows in (portal.result.rows for portal in self.portals.values() if portal.result):
                if commit and isinstance(rows, Rows):
                    rows.detach()
            self._engine.set_aside(discard=True)
        read_only = self.transaction.read_only
        tag = self.transaction.end(commit)
        if earlier := self._after_commit if tag == "COMMIT" else self._after_rollback:
            self._engine.set_aside()
            self.settings.restore(earlier)
        self._after_commit = {}
        self._after_rollback = {}
        if chain:
            self.transaction.begin(read_only)
        return Result(tag)

    def do_savepoint(self, name: str) -> Result:
        self.transaction.savepoint(name)
        return Result("SAVEPOINT")

    def do_release(self, name: str) -> Result:
        self.transaction.release(name)
        return Result("RELEASE")

    def do_roll_back_to(self, name: str) -> Result:
        self._engine.set_aside()
        self.transaction.roll_back_to(name)
        return Result("ROLLBACK")

    def do_set_mode(self, read_only: bool | None, lasting: bool) -> Result:
        if read_only is not None and lasting:
            return self.do_set(READ_ONLY_BY_DEFAULT, "on" if read_only else "off", is_local=False)
        if read_only is not None:
            self.transaction.read_only = read_only
        return Result("SET")

    def do_set(self, name: str, value: str, is_local: bool) -> Result:
        if name == "transaction_read_only":
            return self.do_set_mode(value != "default" and is_on(name, value), lasting=False)
        before = self.settings.values[name]
        self.settings.set(name, value)
        if is_local:
            self._after_commit.setdefault(name, before)
        else:
            self._after_commit.pop(name, None)
        if is_local or self.transaction.is_open:
            self._after_rollback.setdefault(name, before)
        return Result("SET")

    def do_reset(self, name: str | None) -> Result:
        self.settings.set(name, None) if name else self.settings.restore()
        return Result("RESET")

    def do_show(self, name: str) -> Result:
        value = self._engine.shown_settings()[name]
        return Result("SHOW", [types.column(name, "VARCHAR")], iter([(value,)]))

    def do_discard(self, what: str) -> Result:
        if what == "all":
            if self.transaction.is_open:
                raise ServerError("DISCARD ALL cannot run inside a transaction.", "25001")
            self.close()
            self._connect()
            self.statements = {}
            self.portals = {}
        elif what.startswith("temp"):
            self.transaction.before_write(as_batch=False)
            self._engine.forget(tables=True)
        return Result(f"DISCARD {what.upper()}")

    def do_deallocate(self, name: str | None) -> Result:
        self.statements = {
            own: statement for own, statement in self.statements.items() if name not in (None, own)
        }
        self._engine.forget(name)
        return Result("DEALLOCATE" if name else "DEALLOCATE ALL")

    def do_declare(self, name: str, query: str, hold: bool, binary: bool, values: list[Any]) -> Result:
        if name in self.portals:
            raise ServerError(f'The cursor "{name}" exists already.', "42P03")
        result = replace(self._engine.run(query, values, False, query_only=True), binary=binary)
        self.portals[name] = Portal(Statement(query, []), values, [binary], result, hold)
        return Result("DECLARE CURSOR")

    def do_fetch(self, name: str, count: int | None, move: bool) -> Result:
        result = self.open(self.portal(name))
        rows = islice(result.rows, count)
        return Result(f"MOVE {sum(1 for _ in rows)}") if move else replace(result, tag="FETCH {}", rows=rows)

    def do_close_cursor(self, name: str | None) -> Result:
        self.portals = {own: portal for own, portal in self.portals.items() if name not in (None, own)}
        return Result("CLOSE CURSOR" if name else "CLOSE CURSOR ALL")

    def do_unlisten(self, name: str) -> Result:
        return Result("UNLISTEN")

    def do_copy_out(self, query: str, options: CopyOptions, values: list[Any]) -> Result:
        result = self._engine.run(query, values, False, query_only=True)
        return replace(result, tag="COPY {}", copy_out=options)

    def do_copy_in(self, table: str, columns: str, options: CopyOptions) -> Result:
        found = self._engine.start_copy(table, columns)
        return Result("COPY {}", copy_in=Loader(found, options, partial(self._engine.insert, table, found)))
