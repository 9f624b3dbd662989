"""Numbers and dates as people write them, in the plain forms that an index takes.

A value may have several readings. Each is under the setting of the option that would choose it.
"""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from searchnode.index.schema import values

Readings = dict[str, str]

ANY = ""  # The key of a reading that owes nothing to a convention.
DAY_FIRST, MONTH_FIRST, YEAR_FIRST = ORDERS = "dmy", "mdy", "ymd"
# What a number counts, and from when.
COUNTS = {
    "seconds": (values.EPOCH, timedelta(seconds=1)),
    "milliseconds": (values.EPOCH, timedelta(milliseconds=1)),
    "excel": (datetime(1899, 12, 30, tzinfo=UTC), timedelta(days=1)),
}
CURRENCY = re.compile(r" ?[$€£¥₹] ?")
MONTHS = "january february march april may june july august september october november december"
MONTH_NUMBERS = {"sept": 9} | {
    name[:length]: number for number, name in enumerate(MONTHS.split(), 1) for length in (3, 9)
}
TIME = re.compile(
    r"(?:,? |T| at |:)(\d\d?):(\d\d)(?::(\d\d)(\.\d+)?)? ?([AP]M)? ?(Z|UTC|GMT)?([-+]\d\d:?\d\d)?$",
    re.IGNORECASE | re.ASCII,
)
FULL_DATE = re.compile(r"\d{4}-\d\d-\d\d")
WEEKDAY = re.compile(r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", re.IGNORECASE)
PARTS = re.compile(r"([a-z]+|\d+)(?:st|nd|rd|th)?(?:\.? |, |[-/.]|$)", re.IGNORECASE | re.ASCII)


def _number_pattern(decimal: str, others: str) -> re.Pattern[str]:
    """Groups of three digits; or of two before the last, as in India."""
    groups = r"(?:(?:\d{3}(?P=mark))*|(?:\d\d(?P=mark))+)\d{3}"
    whole = rf"\d*|[1-9]\d?\d?(?P<mark>[{others}]){groups}"
    return re.compile(rf"[-+]?(?:{whole})(?:[{decimal}]\d+)?(?<=\d)(?:[eE][-+]?\d+)?", re.ASCII)


NUMBERS = {".": _number_pattern(".", ", '\u2019"), ",": _number_pattern(",", ". '\u2019")}


def number_readings(text: str, decimal: str | None) -> Readings:
    """By the decimal mark."""
    readings, text = {}, CURRENCY.sub("", text, count=1)
    for mark in decimal or NUMBERS:
        if match := NUMBERS[mark].fullmatch(text):
            readings[mark] = text.replace(match["mark"] or " ", "").replace(mark, ".")
    return readings or ({ANY: text} if not decimal and values.DECIMAL.fullmatch(text) else {})


def date_readings(text: str, date_format: str | None) -> Readings:
    """By the order of day, month and year."""
    order = date_format if date_format in ORDERS else None
    if date_format and not order and (plain := _formatted_date(text, date_format)):
        return {ANY: plain}
    if date_format and not order and not FULL_DATE.match(text):
        return {}
    with suppress(ValueError):
        values.period(text)
        return {ANY: text}
    time = ""
    if match := TIME.search(text):
        text, time = text[: match.start()], _time(match)
    if weekday := WEEKDAY.match(text):
        text = text[weekday.end() :]
    matches = list(PARTS.finditer(text))
    parts = [match[1].lower() for match in matches]
    if "".join(match[0] for match in matches) != text:
        return {}
    readings = {}
    for each in ORDERS:
        with suppress(ValueError):
            date = _date(parts, each, is_given=each == order) + time
            values.period(date)
            readings[each] = date
    # With the name of a month or the year in front, there is no doubt of the order.
    if not all(map(str.isdigit, parts)) or len(parts) == 2 or len("".join(parts[:1])) == 4:
        order = order if order in readings else next(iter(readings), None)
        return {ANY: readings[order]} if order else {}
    return {each: plain for each, plain in readings.items() if order in (None, each)}


def _formatted_date(text: str, date_format: str) -> str | None:
    """For a format that is a unit, or a pattern of strptime."""
    try:
        if date_format in COUNTS:
            start, unit = COUNTS[date_format]
            moment = start + float(text) * unit
            if date_format == "excel":  # Its fractions of a day are not exact.
                moment = (moment + timedelta(seconds=0.5)).replace(microsecond=0)
        else:
            moment = datetime.strptime(text, date_format)
        return values.date_label(values.period(moment.isoformat())[0])
    except (ValueError, OverflowError, re.error):
        return None


def _time(match: re.Match[str]) -> str:
    hour, minute, second, fraction, half, utc, zone = match.groups(default="")
    hours = int(hour)
    if half and hours <= 12:
        hours = hours % 12 + 12 * (half.upper() == "PM")
    return f"T{hours:02}:{minute}{second and ':'}{second}{fraction}{zone or (utc and 'Z')}"


def _date(parts: list[str], order: str, is_given: bool) -> str:
    """A year of two digits could be a day, so it is read only in an order that was given."""
    named = dict(zip(order if len(parts) == 3 else order.replace("d", ""), parts, strict=True))
    year, month, day = named["y"], named["m"], named.get("d", "")
    if len(year) == 2 and is_given:
        year = str(datetime.strptime(year, "%y").year)
    if len(year) != 4 or len(day) > 2:
        raise ValueError
    return f"{int(year):04}-{MONTH_NUMBERS.get(month) or int(month):02}{day and f'-{int(day):02}'}"
