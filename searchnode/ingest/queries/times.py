"""When the queries of a log were asked."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from itertools import groupby

from searchnode.errors import InputError

# As `folded` gives them.
TIME_NAMES = ("time", "timestamp", "querytime", "ts", "datetime", "date", "createdat")
OF_A_WEB_SERVER = re.compile(r"\[(\d\d/\w{3}/\d{4}:\d\d:\d\d:\d\d [+-]\d{4})\]")
CLOCK = re.compile(r"(\d\d):(\d\d)(?::(\d\d(?:\.\d+)?))?")
# Larger numbers are milliseconds since 1970.
LATEST_SECOND = 1e11


def schedule(times: Sequence[object]) -> list[tuple[float, int]]:
    """Each query's seconds from the first, and its place in the log, in the order of time.

    Where a log has only whole seconds, the queries of one are spread evenly over it.
    """
    seconds = []
    for place, time in enumerate(times):
        if (parsed := _seconds(time)) is None:
            found = "has no time" if time is None else f"has the time {str(time)[:40]!r}"
            raise InputError(
                f"--speed needs a time for each query, and query {place + 1:,} {found}. "
                "ISO 8601, seconds since 1970 and a web server's times are read."
            )
        seconds.append(parsed)
    first, is_coarse, planned = min(seconds), all(map(float.is_integer, seconds)), []
    for at, group in groupby(
        sorted(range(len(seconds)), key=seconds.__getitem__), seconds.__getitem__
    ):
        places = list(group)
        planned += [(at - first + is_coarse * n / len(places), p) for n, p in enumerate(places)]
    return planned


def _seconds(time: object) -> float | None:
    text = str(time).strip("[] ").replace(",", ".")
    if clock := CLOCK.fullmatch(text):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3] or 0)
    with suppress(ValueError):
        if 0 <= (number := float(text)) < 1000 * LATEST_SECOND:
            return number if number < LATEST_SECOND else number / 1000
    with suppress(ValueError):
        moment = datetime.fromisoformat(text.replace("/", "-"))
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    with suppress(ValueError):
        return datetime.strptime(text, "%d/%b/%Y:%H:%M:%S %z").timestamp()
    return None
