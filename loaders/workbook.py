"""Excel workbooks, as the lines of tab-separated text that every reader of tables takes."""

import datetime
import re
from collections.abc import Iterator

from ..support.errors import DuckfdrError, few, note

STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # .xlsx and .ods are zip archives; .xls is the other
_NEEDS_QUOTES = re.compile(r'["\t\n\r]')


def _field(cell: object) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, datetime.date | datetime.time):
        return str(cell)
    text = str(cell)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _rows(path: str) -> list[list]:
    """Those of the first sheet that has any."""
    from python_calamine import CalamineWorkbook

    try:
        with open(path, "rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        sheets = (book.get_sheet_by_name(name) for name in book.sheet_names)
        filled = [sheet for sheet in sheets if sheet.height]
        rows = filled[0].to_python() if filled else []
    except (KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # a panic in the library is no Exception
        raise DuckfdrError(
            f"'{path}' is a zip archive, or a workbook that is damaged or has a password ({error}); save it as text"
        ) from None
    if len(filled) > 1:
        others = few(sheet.name for sheet in filled[1:])
        note(f"Read the sheet {filled[0].name} of '{path}', and not {others}.")
    return rows


def workbook_lines(path: str) -> Iterator[str]:
    for row in _rows(path):
        yield "\t".join(map(_field, row))
