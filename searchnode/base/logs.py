"""A server's log: timed lines on standard error, as text or as JSON."""

import json
import logging
import os
import sys
import time
from contextlib import suppress
from datetime import UTC, datetime

from searchnode.base import messages
from searchnode.errors import SettingError

FORMATS = ("text", "json")
VARIABLE = "SEARCHNODE_LOG_FORMAT"  # by which the server's other processes learn of it


def start_log(format: str | None = None) -> None:
    """From here on, whatever this process reports is a line of the log."""
    if format is not None:
        os.environ[VARIABLE] = format
    messages.report_to(lambda message: log("warning", message))
    messages.report_warnings()
    for name in ("uvicorn", "asyncio"):
        logger = logging.getLogger(name)
        logger.handlers, logger.propagate = [_Forwarder()], False


def checked_format(format: str) -> str:
    if format not in FORMATS:
        raise SettingError(f"There is no log format {format!r}; choose from {', '.join(FORMATS)}.")
    return format


def log(level: str, message: str, **fields: object) -> None:
    """One line, whatever the message and the fields hold."""
    now = timestamp(time.time())
    if os.environ.get(VARIABLE) == "json":
        line = json.dumps({"time": now, "level": level, "message": message} | fields)
    else:
        details = (
            f"{name}={json.dumps(each, ensure_ascii=False)}" for name, each in fields.items()
        )
        line = messages.printable(" ".join([now, level, message, *details]))
    with suppress(OSError, ValueError):  # A server outlives its terminal.
        sys.stderr.write(f"{line}\n")
        sys.stderr.flush()


def timestamp(seconds: float) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC).isoformat(timespec='milliseconds')[:-6]}Z"


class LimitedLog:
    """Of each kind, so many lines in a period. One more then says how many were left out."""

    def __init__(self, lines: int, seconds: float) -> None:
        self._lines, self._seconds = lines, seconds
        self._periods: dict[tuple[str, str], tuple[float, int]] = {}  # its end, and its count

    def admits(self, level: str, kind: str) -> bool:
        end, count = self._periods.get((level, kind)) or (time.monotonic() + self._seconds, 0)
        self._periods[level, kind] = end, count + 1
        return count < self._lines

    def flush(self, is_last: bool = False) -> None:
        for (level, kind), (end, count) in list(self._periods.items()):
            if is_last or end < time.monotonic():
                del self._periods[level, kind]
                if (more := count - self._lines) > 0:
                    log(level, f"{more:,} more such lines were left out.", code=kind, count=more)


class _Forwarder(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        trace = record.exc_info and {
            "traceback": logging.Formatter().formatException(record.exc_info)
        }
        log(record.levelname.lower(), record.getMessage().strip(), **trace or {})
