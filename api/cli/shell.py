"""The SQL shell that `duckfdr` alone opens."""

import os
import re
import shutil
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import duckdb
from prompt_toolkit import PromptSession
from prompt_toolkit.history import FileHistory, History, InMemoryHistory
from prompt_toolkit.key_binding import KeyBindings, KeyPressEvent

from .. import __version__, leftovers
from ..messages import USER_ERRORS, sentence
from ..tokens import tokens
from .completion import SqlCompleter
from .help import help_text

_HELP = re.compile(r"\s*[.\\]?(?:help|\?)(?:\s+(\w+)\(?\)?)?\s*;?\s*", re.IGNORECASE)
_QUIT = re.compile(r"\s*(\.?(quit|exit)|\\q)\s*;?\s*", re.IGNORECASE)


def _history() -> History:
    path = Path(os.environ.get("DUCKFDR_HISTORY") or os.path.expanduser("~/.duckfdr_history"))
    with suppress(OSError):
        os.close(os.open(path, os.O_CREAT | os.O_APPEND | os.O_WRONLY, 0o600))
        return FileHistory(path)
    return InMemoryHistory()


def _is_complete(text: str) -> bool:
    found = tokens(text)
    return not text.strip() or bool(
        _HELP.fullmatch(text) or _QUIT.fullmatch(text) or (found and found[-1][1] == ";")
    )


def _keys() -> KeyBindings:
    keys = KeyBindings()

    @keys.add("enter")
    def run_or_go_on(event: KeyPressEvent) -> None:
        buffer = event.current_buffer
        if _is_complete(buffer.text):
            buffer.validate_and_handle()
        else:
            buffer.insert_text("\n")

    return keys


def shell(con: duckdb.DuckDBPyConnection, run: Callable[[str], None]) -> None:
    session = PromptSession[str](
        "duckfdr> ",
        multiline=True,
        prompt_continuation="    ...> ",
        history=_history(),
        completer=SqlCompleter(con),
        complete_while_typing=False,
        key_bindings=_keys(),
    )
    print(
        f"duckfdr {__version__}. End a query with ;  Tab completes, help lists the functions,\nand Ctrl-D leaves."
    )
    while True:
        try:
            text = session.prompt()
        except KeyboardInterrupt:
            continue
        except EOFError:
            return
        if _QUIT.fullmatch(text):
            return
        try:
            if asked := _HELP.fullmatch(text):
                print(help_text(asked[1], shutil.get_terminal_size().columns))
            elif text.strip(" \n;"):
                run(text)
        except KeyboardInterrupt:
            leftovers.abandon()  # before the message, as this also removes a progress bar
            print("\rInterrupted.", file=sys.stderr)
        except USER_ERRORS as error:
            print(sentence(error), file=sys.stderr)
        leftovers.abandon()
