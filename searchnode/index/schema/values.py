"""Numbers and dates as documents and filters give them, as whole numbers that sort as they do.

Each function raises ValueError with a clause that says what is wrong.
"""

import math
import re
import struct
from calendar import isleap, monthrange
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from functools import lru_cache

LONGEST_VALUE = 1024
DECIMAL = re.compile(r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?", re.ASCII)
WHOLE = re.compile(r"[-+]?(\d++)(?:\.0*+)?", re.ASCII)
# Up to the first, a float holds every whole number. Numbers of no more digits than the second
# never share a float.
LARGEST_EXACT, EXACT_DIGITS = 1 << 53, 15

EPOCH, MICROSECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)
FIRST_MOMENT, LAST_MOMENT = (
    (moment.replace(tzinfo=UTC) - EPOCH) // MICROSECOND for moment in (datetime.min, datetime.max)
)
SECOND, MINUTE, HOUR, DAY = 10**6, 60 * 10**6, 3600 * 10**6, 86_400 * 10**6
YEAR_OR_MONTH = re.compile(r"(\d{4})(?:-(\d\d))?", re.ASCII)
# Python's parser takes any character for the T, even a digit, and does not tell the precision.
ISO = re.compile(
    r"\d{4}-?(?:\d\d-?\d\d|W\d\d(?P<weekday>-?\d)?)"
    r"(?:\D(?P<hour>\d\d)(?::?(?P<minute>\d\d)(?::?(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?)?"
    r" ?(?:Z|[-+][\d:.]+)?)?",
    re.ASCII,
)
COUNT = re.compile(r"-?([1-9]\d*)(?:\.(\d+))?", re.ASCII)
# By the digits of a time since 1970: the power of ten that makes microseconds of it. Each unit
# covers at least 1973 to 2286, and no two overlap.
EPOCH_UNITS = {9: 6, 10: 6, 12: 3, 13: 3, 15: 0, 16: 0, 18: -3, 19: -3}
DATE_EXAMPLES = "2024, 2024-02-01, 2024-02-01T09:30:00Z or 1706779800"


def shown(value: object) -> str:
    return repr(value[:40]) if isinstance(value, str) else str(value)[:40]


def number_order(value: object) -> int:
    if type(value) is int and abs(value) < LARGEST_EXACT:
        return _order(float(value))
    text = _text(value)
    number = _float(text, value)
    if abs(number) >= LARGEST_EXACT and _is_too_precise(text):
        raise ValueError(
            f"{shown(value)} has more digits than a number keeps, which is {EXACT_DIGITS}; "
            "a keyword field keeps them all"
        )
    return _order(number)


def number_bound(value: object, is_upper: bool) -> int:
    """For one end of a range: the first order within it, or the first beyond."""
    text = _text(value)
    number = _float(text, value)
    if not _is_too_precise(text):
        return _order(number) + is_upper
    # The nearest float stands for a number on one side of this one.
    nearest, exact = Decimal(repr(number)), Decimal(text)
    return _order(number) + (nearest <= exact if is_upper else nearest < exact)


def number_label(order: int) -> str:
    (size,) = struct.unpack(">d", abs(order).to_bytes(8))
    return repr(math.copysign(size, order)).removesuffix(".0")


def period(value: object) -> tuple[int, int]:
    """The microsecond at which a date starts, and the first after it. 10:15 lasts a minute."""
    text = _text(value)
    try:
        start, length = _period(text)
        if not FIRST_MOMENT <= start <= LAST_MOMENT:
            raise ValueError
    except (ValueError, OverflowError):
        raise ValueError(f"{shown(value)} is not a date such as {DATE_EXAMPLES}") from None
    return start, start + length


def date_label(microseconds: int) -> str:
    moment = (EPOCH + microseconds * MICROSECOND).isoformat()
    return moment.removesuffix("T00:00:00+00:00").replace("+00:00", "Z")


def unwrapped(value: object) -> object:
    """MongoDB exports what JSON lacks as an object of one member, such as {"$oid": "65a0"}."""
    while type(value) is dict and len(value) == 1:
        ((name, inner),) = value.items()
        if name == "$date" and (type(inner) is int or type(inner) is dict):
            try:
                return date_label(int(str(unwrapped(inner))) * 1000)
            except (ValueError, OverflowError):
                break
        if name not in ("$oid", "$uuid", "$date") and not name.startswith("$number"):
            break
        value = inner
    return value


def _text(value: object) -> str:
    if len(text := str(value).strip()) > LONGEST_VALUE:
        raise ValueError(f"a value has {len(text)} characters; the limit is {LONGEST_VALUE}")
    return text


def _float(text: str, value: object) -> float:
    if not DECIMAL.fullmatch(text) or not math.isfinite(number := float(text)):
        raise ValueError(f"{shown(value)} is not a number such as 1999 or -2.5")
    return number


def _is_too_precise(text: str) -> bool:
    """A fraction is rounded, as anywhere. But two whole numbers must never become one."""
    whole = WHOLE.fullmatch(text)
    return bool(whole and int(whole[1]) > LARGEST_EXACT and len(whole[1].strip("0")) > EXACT_DIGITS)


def _order(number: float) -> int:
    bits = int.from_bytes(struct.pack(">d", abs(number)))
    return -bits if number < 0 else bits


@lru_cache(4096)
def _period(text: str) -> tuple[int, int]:
    if match := YEAR_OR_MONTH.fullmatch(text):
        year, month = int(match[1]), int(match[2] or 1)
        days = monthrange(year, month)[1] if match[2] else 365 + isleap(year)
        return _microseconds(datetime(year, month, 1)), days * DAY
    if match := COUNT.fullmatch(text):
        digits, fraction = len(match[1]), match[2] or ""
        if _is_digits_of_a_moment(text):
            text = f"{text[:8]}T{text[8:]}"
        elif digits in EPOCH_UNITS:
            power = EPOCH_UNITS[digits]
            return math.floor(Decimal(text).scaleb(power)), 10 ** max(power - len(fraction), 0)
        elif fraction:
            raise ValueError
    if not (match := ISO.fullmatch(text)):
        raise ValueError
    return _microseconds(datetime.fromisoformat(text)), _precision(match)


def _is_digits_of_a_moment(text: str) -> bool:
    """As in 202403011015. As milliseconds, all of these would lie in 1976."""
    return text.isdigit() and (len(text) == 14 or (len(text) == 12 and "199" <= text < "210"))


def _precision(match: re.Match[str]) -> int:
    if match["fraction"]:
        return int(10 ** max(6 - len(match["fraction"]), 0))
    for part, length in (("second", SECOND), ("minute", MINUTE), ("hour", HOUR)):
        if match[part]:
            return length
    return 7 * DAY if "W" in match[0] and not match["weekday"] else DAY


def _microseconds(moment: datetime) -> int:
    return ((moment if moment.tzinfo else moment.replace(tzinfo=UTC)) - EPOCH) // MICROSECOND
