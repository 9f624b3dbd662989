"""One line on standard error for whatever goes wrong."""

import os
import re
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress

from searchnode.errors import SearchnodeError

# Control characters, changes of writing direction, and halves of surrogate pairs.
UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """Users' text must not steer the terminal."""
    return UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


_destination: Callable[[str], None] | None = None


def report_to(destination: Callable[[str], None]) -> None:
    global _destination
    _destination = destination


def report(message: str) -> None:
    if _destination is not None:
        return _destination(message)
    with suppress(OSError):  # A server outlives its terminal.
        print(f"searchnode: {printable(message)}", file=sys.stderr, flush=True)
    return None


def report_warnings() -> None:
    """Python's own form adds a line of our source, which is of no use to a user."""
    warnings.showwarning = lambda message, *_, **__: report(str(message))


def cause_of(error: BaseException) -> str:
    if isinstance(error, SearchnodeError):
        return error.message
    if isinstance(error, MemoryError):
        return f"Out of memory{f': {error}' if str(error) else ''}."
    if isinstance(error, OSError) and error.filename:
        return f"{os.fsdecode(error.filename)}: {error.strerror}."
    return str(error) if isinstance(error, OSError) else f"{type(error).__name__}: {error}"
