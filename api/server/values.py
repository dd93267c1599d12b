"""The formats of numbers, dates and intervals, where they are more than a call of the standard library."""

import math
import re
import struct
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal

_EPOCH = datetime(2000, 1, 1)
_MICROSECOND = timedelta(microseconds=1)
_TRUE = ("t", "true", "1", "on", "y", "yes")
_FALSE = ("f", "false", "0", "off", "n", "no")
_MOST_DIGITS = 39  # of DuckDB's widest integer
_SPECIAL_SIGNS = {0xC000: "NaN", 0xD000: "Infinity", 0xF000: "-Infinity"}


def parse_boolean(text: str) -> bool:
    if (word := text.strip().lower()) not in _TRUE + _FALSE:
        raise ValueError(text)
    return word in _TRUE


def parse_integer(text: str) -> int:
    """2.0 and 1e3 will do, but nothing is rounded."""
    number = Decimal(text)
    if number.adjusted() > _MOST_DIGITS or number != number.to_integral_value():
        raise ValueError(text)
    return int(number)


def parse_single(text: str) -> float:
    """Rounded to four bytes, so that it equals the same number in a column of that type."""
    return struct.unpack("!f", struct.pack("!f", float(text)))[0]


def _unescaped_byte(escape: re.Match) -> bytes:
    code = escape[1]
    if code is None:
        raise ValueError("a backslash stands alone")
    if code == b"\\":
        return code
    return bytes([int(code[1:], 16) if code.startswith(b"x") else int(code, 8)])


def parse_bytes(text: str) -> bytes:
    """In hexadecimal digits after \\x, or else as it stands, with escapes such as \\000 or DuckDB's \\x00."""
    if re.fullmatch(r"\\x[0-9a-fA-F\s]*", text):
        return bytes.fromhex(text[2:])
    return re.sub(rb"\\(\\|[0-3][0-7]{2}|x[0-9a-fA-F]{2})?", _unescaped_byte, text.encode())


def show_float(value: float) -> str:
    text = repr(value)
    return {"inf": "Infinity", "-inf": "-Infinity", "nan": "NaN"}.get(text, text)


def show_numeric(value: Decimal | float) -> str:
    return f"{Decimal(str(value)):f}"


def parse_numeric(text: str) -> Decimal | float:
    """DuckDB's decimals are finite."""
    return value if (value := Decimal(text)).is_finite() else float(value)


def pack_numeric(value: Decimal | float) -> bytes:
    """Digits in base 10,000, after their count, the weight of the first, the sign and the scale."""
    if not math.isfinite(value):
        return struct.pack(
            "!4H", 0, 0, next(sign for sign, name in _SPECIAL_SIGNS.items() if name == show_numeric(value)), 0
        )
    whole, _, fraction = show_numeric(value).lstrip("-").partition(".")
    text = "0" * (-len(whole) % 4) + whole + fraction + "0" * (-len(fraction) % 4)
    digits = [int(text[i : i + 4]) for i in range(0, len(text), 4)]
    head = len(digits), (len(whole) - 1) // 4, 0x4000 * (value < 0), len(fraction)
    return struct.pack(f"!{4 + len(digits)}h", *head, *digits)


def unpack_numeric(data: bytes) -> Decimal | float:
    count, weight, sign, _, *digits = struct.unpack(f"!hhH{len(data) // 2 - 3}h", data)
    finite = f"{'-' * bool(sign)}0{''.join(f'{d:04d}' for d in digits)}e{4 * (weight + 1 - count)}"
    return parse_numeric(_SPECIAL_SIGNS.get(sign) or show_numeric(Decimal(finite)))


def parse_date(text: str) -> date | str:
    """JDBC adds a zone, which PostgreSQL ignores. What Python cannot read is left to DuckDB."""
    return date.fromisoformat(text[:10]) if re.match(r"\d{4}-\d\d-\d\d(?!.*BC)", text) else text


def parse_moment(text: str) -> datetime | str:
    """One without a zone stays text, for DuckDB to read in the session's."""
    found = re.fullmatch(r"(\d{4}-\d\d-\d\d)[ T]?([\d:.]*) ?([+-][\d:]+|Z)", text)
    return datetime.fromisoformat(f"{found[1]} {found[2] or '00:00'}{found[3]}") if found else text


def parse_local(text: str) -> datetime | str:
    """As in PostgreSQL, a timestamp without a time zone keeps its clock time and drops any zone that it is given."""
    value = parse_moment(text)
    if isinstance(value, datetime):
        return value.replace(tzinfo=None)
    return datetime.fromisoformat(text) if re.fullmatch(r"\d{4}-[\d\-:. T]*", text) else text


def parse_time(text: str) -> time:
    return time.fromisoformat(text).replace(tzinfo=None)


def _unpack_count(code: str, data: bytes, unit: timedelta) -> datetime | str:
    [count] = struct.unpack("!" + code, data)
    limit = 1 << 8 * struct.calcsize(code) - 1
    return {-limit: "-infinity", limit - 1: "infinity"}.get(count) or _EPOCH + count * unit


def pack_date(value: date) -> bytes:
    return struct.pack("!i", (value - _EPOCH.date()).days)


def unpack_date(data: bytes) -> date | str:
    value = _unpack_count("i", data, timedelta(1))
    return value if isinstance(value, str) else value.date()


def pack_moment(value: datetime) -> bytes:
    return struct.pack("!q", (value - _EPOCH.replace(tzinfo=value.tzinfo and UTC)) // _MICROSECOND)


def unpack_local(data: bytes) -> datetime | str:
    return _unpack_count("q", data, _MICROSECOND)


def unpack_moment(data: bytes) -> datetime | str:
    value = unpack_local(data)
    return value if isinstance(value, str) else value.replace(tzinfo=UTC)


def pack_time(value: time) -> bytes:
    return pack_moment(datetime.combine(_EPOCH, value))


def unpack_time(data: bytes) -> time:
    return (_EPOCH + struct.unpack("!q", data)[0] * _MICROSECOND).time()


def _parts(value: list[int] | timedelta) -> list[int]:
    """Months, days and microseconds."""
    return value if isinstance(value, list) else [0, value.days, value.seconds * 10**6 + value.microseconds]


def show_interval(value: list[int] | timedelta) -> str:
    months, days, microseconds = _parts(value)
    counts = {"year": (years := int(months / 12)), "mon": months - 12 * years, "day": days}
    parts = [f"{count} {unit}{'s' * (count != 1)}" for unit, count in counts.items() if count]
    seconds, fraction = divmod(abs(microseconds), 10**6)
    clock = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}" + f".{fraction:06}".rstrip(
        "0"
    ).rstrip(".")
    return " ".join(parts + ["-" * (microseconds < 0) + clock] * bool(microseconds or not parts))


def pack_interval(value: list[int] | timedelta) -> bytes:
    return struct.pack("!qii", *reversed(_parts(value)))


def unpack_interval(data: bytes) -> timedelta | str:
    microseconds, days, months = struct.unpack("!qii", data)
    return (
        f"{months} months {days} days {microseconds} microseconds"
        if months
        else timedelta(days, 0, microseconds)
    )
