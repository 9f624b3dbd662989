"""Keyword, number and date fields. A value is a term, and terms sort as their values do."""

import math
import re
import unicodedata
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

from searchnode.analysis.scripts import without_accents
from searchnode.errors import DocumentError
from searchnode.index.schema import values
from searchnode.index.schema.paths import Paths
from searchnode.index.schema.settings import Schema
from searchnode.native.indexing.tokenizer import UNCOUNTED

KEYWORD, NUMBER, DATE = "keyword", "number", "date"
LONGEST_KEYWORD = 1024
MAX_KEPT_KEYWORDS = 4096  # Making the term of one takes as long as tokenizing a paragraph.
# No byte of a term may be a space or below. An escape is the lowest that may, so order is kept.
NEEDS_ESCAPE, ESCAPED = re.compile(rb"[\0-!]"), re.compile(rb"!(.)")
SHIFT = ord("!") + 1
SIGN = 1 << 63
AFTER_ALL = b"\xff"
# Between a keyword's sort key and the keyword. It is below any escape.
KEY_END = b"!!"
HIGHEST_RANK = 2.0**64


class Field(NamedTuple):
    name: str
    kind: str
    prefix: bytes  # of its terms; no word has an equals sign
    is_collated: bool = False  # A keyword then sorts without regard to case and accents.

    def term(self, value: object) -> bytes:
        """Raises ValueError with a clause that says what is wrong."""
        if self.kind == KEYWORD:
            return self.prefix + _keyword(value, self.is_collated)
        is_number = self.kind == NUMBER
        return self._coded(values.number_order(value) if is_number else values.period(value)[0])

    def terms_between(self, text: str) -> tuple[bytes, bytes]:
        """For a value or `low..high`: its first term, and the first beyond. A year is all of it."""
        low, is_range, high = (part.strip() for part in text.partition(".."))
        if not is_range or (low and low == high):
            return self.term(low), self._bound(low, True)
        first = self._bound(low, False) if low else self.prefix
        return first, self._bound(high, True) if high else self.prefix + AFTER_ALL

    def label(self, term: bytes) -> str:
        code = term[len(self.prefix) :]
        if self.kind == KEYWORD:
            code = code.partition(KEY_END)[2] if self.is_collated else code
            return ESCAPED.sub(lambda match: bytes([match[1][0] - SHIFT]), code).decode()
        order = int(code, 16) - SIGN
        return values.date_label(order) if self.kind == DATE else values.number_label(order)

    def _bound(self, text: str, is_upper: bool) -> bytes:
        if self.kind == NUMBER:
            return self._coded(values.number_bound(text, is_upper))
        return self._coded(values.period(text)[is_upper])

    def _coded(self, order: int) -> bytes:
        return b"%s%016x" % (self.prefix, order + SIGN)


def declared_fields(schema: Schema) -> dict[str, Field]:
    kinds = {KEYWORD: schema.keywords, NUMBER: schema.all_numbers, DATE: schema.dates}
    return {
        name: Field(name, kind, b"=%d=" % schema.field_ids[name], schema.analysis > 1)
        for kind, names in kinds.items()
        for name in names
    }


def text_weights(schema: Schema) -> Paths:
    """Of the fields whose words do not count once. A declared top-level field is no text."""
    declared = declared_fields(schema).keys() - schema.texts
    return Paths(schema.weights, dict.fromkeys(declared, 0))


def indexed_weights(schema: Schema) -> Paths:
    """The same, but keywords and numbers can be found by their words."""
    found = {*schema.keywords, *schema.all_numbers} - {*schema.texts} if schema.analysis > 1 else ()
    top_level = text_weights(schema).numbers | dict.fromkeys(found, 1 | UNCOUNTED)
    return Paths(schema.weights, top_level)


class FieldTerms:
    def __init__(self, schema: Schema) -> None:
        self.fields = declared_fields(schema)
        self._paths = Paths(dict.fromkeys(self.fields, 0))
        self._keyword_term = lru_cache(MAX_KEPT_KEYWORDS)(Field.term)
        self._rank = Paths({schema.rank: 0} if schema.rank else {})

    def of(self, document: dict[str, Any]) -> bytes:
        """Each followed by a space."""
        terms: set[bytes] = set()
        for name, found in self._paths.find(document):
            field = self.fields[name]
            try:
                if field.kind == KEYWORD and type(found) is str and found:
                    terms.add(self._keyword_term(field, found))
                elif type(found) is int:
                    terms.add(field.term(found))
                else:
                    terms.update(map(field.term, values_in(found)))
            except ValueError as error:
                raise DocumentError(f"In the {field.kind} field {name!r}, {error}.") from None
        return b" ".join([*terms, b""])

    def rank_of(self, document: dict[str, Any]) -> float:
        """What it adds to a score. `of` has checked the values."""
        found = (value for _, member in self._rank.find(document) for value in values_in(member))
        return math.log1p(min(max([0, *(float(str(each)) for each in found)]), HIGHEST_RANK))


def values_in(member: object) -> Iterator[object]:
    """An empty string, like null, is no value."""
    if type(member) is list:
        for item in member:
            yield from values_in(item)
    elif member is not None and member != "":
        yield values.unwrapped(member)


def _keyword(value: object, is_collated: bool) -> bytes:
    if isinstance(value, dict):
        raise ValueError("an object is no keyword")
    text = value if isinstance(value, str) else str(value).lower()
    # Composing never leaves less than a quarter, and on a long run of accents it is quadratic.
    if len(text) <= 4 * LONGEST_KEYWORD:
        text = unicodedata.normalize("NFC", text)
    if len(encoded := text.encode(errors="replace")) > LONGEST_KEYWORD:
        raise ValueError(f"a value has {len(encoded)} bytes; the limit is {LONGEST_KEYWORD}")
    if not is_collated:
        return _escaped(encoded)
    key = without_accents(encoded.decode().casefold())
    return _escaped(key.encode()) + KEY_END + _escaped(encoded)


def _escaped(text: bytes) -> bytes:
    return NEEDS_ESCAPE.sub(lambda match: bytes([ord("!"), match[0][0] + SHIFT]), text)
