"""Keywords match exactly, so `EN` beside `en` is a value of its own. That is said, once a field."""

import re
import unicodedata
from collections.abc import Callable
from typing import Any

from searchnode.base.spelling import LONGEST_NAME, folded
from searchnode.index.schema.fields import values_in
from searchnode.index.schema.paths import Paths
from searchnode.index.schema.settings import Schema

MAX_VALUES = 100_000
FULL_STOP = re.compile(r"[.,;]$")


class Spellings:
    """Of one file's first values."""

    def __init__(self, schema: Schema) -> None:
        self._paths = Paths(dict.fromkeys(schema.keywords, 0))
        self._first: dict[tuple[str, str], str] = {}  # by field and folded value
        self._seen: set[tuple[str, str]] = set()
        self._noted: set[str] = set()
        self.values_left = MAX_VALUES if schema.keywords else 0

    def compare(self, document: dict[str, Any], note: Callable[[str], None]) -> None:
        for name, found in self._paths.find(document):
            for value in values_in(found):
                self.values_left -= 1
                if type(value) is str and self.values_left > 0 and len(value) <= LONGEST_NAME:
                    self._compare(name, value, note)

    def _compare(self, name: str, value: str, note: Callable[[str], None]) -> None:
        if (name, value) in self._seen:
            return
        self._seen.add((name, value))
        first = self._first.setdefault((name, FULL_STOP.sub("", folded(value))), value)
        other = value.strip() if first == value else first
        if name not in self._noted and _composed(other) != _composed(value):
            self._noted.add(name)
            values = f"{other[:40]!r} and {value[:40]!r}"
            note(f"In {name!r}, {values} are two values, since keywords match exactly.")


def _composed(text: str) -> str:
    return unicodedata.normalize("NFC", text)
