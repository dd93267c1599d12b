"""Which type each column of a text table has, judged from all its values."""

import re
from dataclasses import dataclass, field

import duckdb
import pyarrow as pa
import pyarrow.compute as pc

from .text import MISSING

SPACES = " \t\u00a0"
_DIGITS = r"(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?"
_NUMBER = rf"^[+-]?({_DIGITS}|(?i:inf|infinity))$"
_ID = r"^(0\d|\d{20,}$|9[3-9]\d{17}$)"  # such as 007, or too long for a BIGINT
_THOUSANDS = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"
_TRUTHS = [{"true", "false"}, {"yes", "no"}, {"t", "f"}]
_CLOCK = r"\d\d:\d\d(:\d\d(\.\d+)?)?"
_ISO = r"\d{4}-\d\d?-\d\d?"
# What the values look like, and the SQL that reads them. The first that reads a whole column is taken.
_TIMES = [
    (_ISO, "TRY_CAST({} AS DATE)"),
    (rf"{_ISO}([ T]{_CLOCK})?", "TRY_CAST({} AS TIMESTAMP)"),
    (rf"{_ISO}[ T]{_CLOCK}(Z|[+-]\d\d(:?\d\d)?)", "TRY_CAST({} AS TIMESTAMPTZ)"),
    (r"\d\d:\d\d:\d\d(\.\d+)?", "TRY_CAST({} AS TIME)"),
    *(
        (re.sub("%[dm]", r"\\d\\d?", layout).replace("%Y", r"\d{4}"), f"try_strptime({{}}, '{layout}')::DATE")
        for mark in "/-."
        for layout in (mark.join(order.split()) for order in ("%Y %m %d", "%d %m %Y", "%m %d %Y"))
    ),
]


def _matches(text: pa.Array, pattern: str) -> pa.Array:
    return pc.match_substring_regex(text, pattern)


def _every(flags: pa.Array) -> bool:
    return pc.all(flags, min_count=0).as_py()


def _some(flags: pa.Array) -> bool:
    return pc.any(flags, min_count=0).as_py()


def _cast(text: pa.Array, kind: pa.DataType) -> pa.Array | None:
    try:
        text[:16].cast(kind)  # a cast that fails goes on to the end, and slowly
        return text.cast(kind)
    except pa.ArrowInvalid:
        return None


@dataclass
class Evidence:
    """What the values of one column have shown so far."""

    values: int = 0
    untidy: bool = False  # some need trimming, have the Unicode minus, or are an unusual word for missing
    whole: bool = True
    stray: str | None = None  # the first value that is no number
    measured: bool = False  # most values around it have decimals
    marks: dict[str, bool] = field(default_factory=dict)  # '.' or ',', and whether it must mark decimals
    truths: set[str] = field(default_factory=set)
    times: list[tuple[str, str]] = field(default_factory=_TIMES.copy)

    def add(self, text: pa.Array) -> None:
        if not len(text := text.drop_null()):
            return
        if self.stray is None and self._add_plain_numbers(text):
            return
        trimmed = pc.utf8_trim(text, SPACES)
        self.untidy |= not trimmed.equals(text)
        if self.stray is not None and not self.times and len(self.truths) > 2:
            return
        present = trimmed.filter(pc.invert(pc.is_in(pc.ascii_lower(trimmed), pa.array(MISSING))))
        if self.stray is None:
            self._add_numbers(present, len(present) < len(text))
        if len(present):
            self._add_words(present)
            self.values += len(present)

    def _add_plain_numbers(self, text: pa.Array) -> bool:
        """The quick way, for values that need no tidying."""
        if (numbers := _cast(text, pa.float64())) is None or _some(pc.is_nan(numbers)):
            return False
        padded = pc.and_not(pc.starts_with(text, "0"), pc.starts_with(text, "0."))
        if _some(_matches(text.filter(pc.or_(padded, pc.greater(numbers, 9e18))), _ID)):
            return False
        self.whole = self.whole and _cast(text, pa.int64()) is not None
        self._add_mark(text, ".")
        self.values, self.times, self.truths = self.values + len(text), [], {"0", "1", "2"}
        return True

    def _add_mark(self, numbers: pa.Array, mark: str) -> None:
        if not self.marks.get(mark) and len(marked := numbers.filter(pc.match_substring(numbers, mark))):
            self.marks[mark] = not _every(_matches(marked, _THOUSANDS))

    def _add_numbers(self, present: pa.Array, gaps: bool) -> None:
        text = pc.replace_substring(present, "\u2212", "-")
        fits = pc.and_not(_matches(text, _NUMBER), _matches(text, _ID))
        if not _every(fits):
            self.stray = present.filter(pc.invert(fits))[0].as_py()
            decimals = pc.sum(pc.and_(fits, _matches(text, "[.,]"))).as_py()
            self.measured = 2 * (decimals + self.values * bool(self.marks)) >= self.values + len(text)
            return
        self.untidy |= gaps or not text.equals(present)
        self.whole &= _cast(pc.utf8_ltrim(text, "+"), pa.int64()) is not None
        for mark in ".,":
            self._add_mark(text, mark)

    def _add_words(self, present: pa.Array) -> None:
        if len(self.truths) <= 2:
            self.truths |= set(pc.unique(pc.ascii_lower(present))[:3].to_pylist())
        alike = [
            (pattern, sql)
            for pattern, sql in self.times
            if re.fullmatch(pattern, present[0].as_py()) and _every(_matches(present, f"^{pattern}$"))
        ]
        self.times = _readable(alike, present) if alike else []


def _readable(times: list[tuple[str, str]], text: pa.Array) -> list[tuple[str, str]]:
    with duckdb.connect() as con:
        con.register("t", pa.table({"x": pc.unique(text)}))
        tests = ", ".join(f"count({sql.format('x')}) = count(*)" for _, sql in times)
        [passed] = con.execute(f"SELECT {tests} FROM t").fetchall()
    return [time for time, read in zip(times, passed) if read]


@dataclass(frozen=True)
class ColumnType:
    plain: str | None  # the type, if the text can be cast to it as it is
    sql: str = "{}"  # what makes the value of the trimmed text otherwise
    doubt: str | None = None  # for the user to know


def _number_type(own: Evidence, marks: dict[str, bool], commas_expected: bool) -> ColumnType:
    """`marks` are those of the whole table."""
    mixed = len(own.marks) == 2
    doubtful_comma = "," in own.marks and not (marks[","] and (commas_expected or not marks.get(".")))
    doubtful_point = own.marks.get(".") is False and marks.get(",", False) and not marks["."]
    if mixed or doubtful_comma or doubtful_point:
        mark = "point" if doubtful_point and not mixed else "comma"
        return ColumnType(None, doubt=f"is read as text, because its {mark}s may not mark decimals")
    kind = "BIGINT" if own.whole else "DOUBLE"
    if not own.untidy and "," not in own.marks:
        like_thousands = commas_expected and own.marks.get(".") is False and own.values >= 10
        return ColumnType(kind, doubt="is read with its points as decimal points" if like_thousands else None)
    number = f"TRY_CAST(translate({{}}, '\u2212,', '-.') AS {kind})"
    return ColumnType(None, number if own.whole else f"_duckfdr_not_nan({number})")


def _other_type(own: Evidence) -> ColumnType:
    # A column of only T, or only F, is more likely an allele or a sex.
    if own.truths and (own.truths <= _TRUTHS[0] or own.truths <= _TRUTHS[1] or own.truths == _TRUTHS[2]):
        return ColumnType(None, "TRY_CAST({} AS BOOLEAN)")
    if own.values and own.times:
        either = sum("strptime" in sql for _, sql in own.times) > 1
        return ColumnType(None, own.times[0][1], "is read as day, month and year" if either else None)
    doubt = f"is read as text, because it has '{own.stray}' among its numbers" if own.measured else None
    return ColumnType(None if own.untidy else "VARCHAR", doubt=doubt)


def column_types(columns: list[Evidence], delimiter: str) -> list[ColumnType]:
    numeric = [bool(own.values) and own.stray is None for own in columns]
    marks: dict[str, bool] = {}
    for own in (own for own, number in zip(columns, numeric) if number):
        marks |= {mark: certain or marks.get(mark, False) for mark, certain in own.marks.items()}
    return [
        _number_type(own, marks, delimiter == ";") if number else _other_type(own)
        for own, number in zip(columns, numeric)
    ]
