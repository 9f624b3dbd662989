"""Keyword, number and date fields. A value is a term, and terms sort as their values do."""

import math
import re
import struct
import unicodedata
from calendar import isleap, monthrange
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

from searchnode.errors import DocumentError
from searchnode.index.schema import Schema

KEYWORD, NUMBER, DATE = "keyword", "number", "date"
LONGEST_KEYWORD = 1024
# No byte of a term may be a space or below. An escape is the lowest that may, so order is kept.
NEEDS_ESCAPE, ESCAPED = re.compile(rb"[\0-!]"), re.compile(rb"!(.)")
SHIFT = ord("!") + 1
DECIMAL = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
PERIOD = re.compile(r"(\d{4})(?:-(\d\d)(?:-(\d\d))?)?", re.ASCII)
EPOCH, MICROSECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)
SIGN = 1 << 63
AFTER_ALL = b"\xff"


class Field(NamedTuple):
    name: str
    kind: str
    prefix: bytes  # of its terms; no word has an equals sign

    def term(self, value: object) -> bytes:
        """Raises ValueError with a clause that says what is wrong."""
        if self.kind == KEYWORD:
            return self.prefix + _keyword(value)
        return self._coded(_number(value) if self.kind == NUMBER else _period(value)[0])

    def terms_between(self, text: str) -> tuple[bytes, bytes]:
        """For a value or `low..high`: its first term, and the first beyond. A year is all of it."""
        low, is_range, high = (part.strip() for part in text.partition(".."))
        high = high if is_range else low
        first = self.term(low) if low or not is_range else self.prefix
        if not high:
            return first, self.prefix + AFTER_ALL
        return first, self._coded(_number(high) + 1 if self.kind == NUMBER else _period(high)[1])

    def label(self, term: bytes) -> str:
        code = term[len(self.prefix) :]
        if self.kind == KEYWORD:
            return ESCAPED.sub(lambda match: bytes([match[1][0] - SHIFT]), code).decode()
        if self.kind == DATE:
            moment = (EPOCH + (int(code, 16) - SIGN) * MICROSECOND).isoformat()
            return moment.removesuffix("T00:00:00+00:00").replace("+00:00", "Z")
        bits = int(code, 16) - SIGN
        (size,) = struct.unpack(">d", abs(bits).to_bytes(8))
        return repr(math.copysign(size, bits)).removesuffix(".0")

    def _coded(self, order: int) -> bytes:
        return b"%s%016x" % (self.prefix, order + SIGN)


def declared_fields(schema: Schema) -> dict[str, Field]:
    kinds = {KEYWORD: schema.keywords, NUMBER: schema.numbers, DATE: schema.dates}
    named = [(name, kind) for kind, names in kinds.items() for name in names]
    return {name: Field(name, kind, b"=%d=" % place) for place, (name, kind) in enumerate(named)}


def text_weights(schema: Schema) -> dict[str, int]:
    """Of the fields whose words do not count once. A declared field has none unless weighted."""
    return dict.fromkeys(declared_fields(schema), 0) | schema.weights


def field_terms(document: dict[str, Any], fields: list[Field]) -> bytes:
    """Each followed by a space. An empty string, like null, is no value."""
    terms = set()
    for field in fields:
        try:
            terms |= {field.term(value) for value in _values(document, field.name)}
        except ValueError as error:
            raise DocumentError(f"In the {field.kind} field {field.name!r}, {error}.") from None
    return b"".join(term + b" " for term in terms)


def _values(value: Any, path: str) -> Iterator[object]:
    """A dot in the path goes into a nested object, unless a field has that very name."""
    if isinstance(value, list):
        for item in value:
            yield from _values(item, path)
    elif not path:
        if value is not None and value != "":
            yield value
    elif isinstance(value, dict):
        name, _, rest = (path, "", "") if path in value else path.partition(".")
        yield from _values(value.get(name), rest)


def _shown(value: object) -> str:
    return repr(value[:40]) if isinstance(value, str) else str(value)[:40]


def _keyword(value: object) -> bytes:
    if isinstance(value, dict):
        raise ValueError("an object is no keyword")
    text = unicodedata.normalize("NFC", value) if isinstance(value, str) else str(value).lower()
    if len(encoded := text.encode(errors="replace")) > LONGEST_KEYWORD:
        raise ValueError(f"a value has {len(encoded)} bytes; the limit is {LONGEST_KEYWORD}")
    return NEEDS_ESCAPE.sub(lambda match: bytes([ord("!"), match[0][0] + SHIFT]), encoded)


def _number(value: object) -> int:
    """A whole number that sorts as the value, as a 64-bit float, does."""
    text = str(value).strip()
    if not DECIMAL.fullmatch(text) or not math.isfinite(number := float(text)):
        raise ValueError(f"{_shown(value)} is not a number such as 1999 or -2.5")
    bits = int.from_bytes(struct.pack(">d", abs(number)))
    return -bits if number < 0 else bits


def _period(value: object) -> tuple[int, int]:
    """The microsecond at which a year, month, day or moment starts, and the first after it."""
    text = str(value).strip()
    try:
        if not (match := PERIOD.fullmatch(text)):
            start = datetime.fromisoformat(text)
            start = start.astimezone(UTC) if start.tzinfo else start.replace(tzinfo=UTC)
            length = MICROSECOND
        else:
            year, month, day = (int(part or 1) for part in match.groups())
            start = datetime(year, month, day, tzinfo=UTC)
            length = timedelta(days=1 if match[3] else _days_in(start, is_month=bool(match[2])))
    except (ValueError, OverflowError):
        examples = "2024, 2024-02-01 or 2024-02-01T09:30:00Z"
        raise ValueError(f"{_shown(value)} is not a date such as {examples}") from None
    return (start - EPOCH) // MICROSECOND, (start - EPOCH + length) // MICROSECOND


def _days_in(start: datetime, is_month: bool) -> int:
    return monthrange(start.year, start.month)[1] if is_month else 365 + isleap(start.year)
