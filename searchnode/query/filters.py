"""Parses filters, such as `brand:Puma OR (brand:"North Face" -price:100..)`."""

import re
from collections.abc import Callable, Iterator
from typing import Any

from searchnode.errors import QueryError
from searchnode.index.schema.fields import AFTER_ALL, KEYWORD, LONGEST_KEYWORD, Field
from searchnode.query import advice

Range = tuple[bytes, bytes, bytes]  # a field's prefix, the lowest term, and the first beyond
# A term, a range, or a list of an operator and its filters.
Filter = bytes | Range | list[Any]
AND, OR, NOT = "AND", "OR", "NOT"

LONGEST_FILTER, DEEPEST_FILTER, MAX_CONDITIONS = 100_000, 32, 1024
SPACE = re.compile(r"\s*+")
NEGATION = re.compile(r"-|NOT(?=[\s(])")
OPERATOR = re.compile(r"(AND|OR)(?=[\s(]|$)", re.IGNORECASE)
QUOTED = re.compile(r'"((?:[^"\\]|\\.)*+)"', re.DOTALL)
ESCAPE = re.compile(r'\\(["\\])')
VALUE_PART = re.compile(r"[()]|\s++")
# What may come between a space and the field's name of the next condition.
OPENING = re.compile(r"(?:(?:and|or)[\s(]\s*+)?(?:(?:[-(]|NOT(?=[\s(]))\s*+){0,40}+", re.IGNORECASE)
# In a keyword without quotes, these were likely meant as syntax.
LIKE_SYNTAX = re.compile(r"^\s|(?<=\s)(?:&&|\|\||-?[^\W\d]\w*+:[^\s/])")


def parse_filters(
    texts: tuple[str, ...], fields: dict[str, Field], has_term: Callable[[bytes], bool]
) -> tuple[Filter, ...]:
    """All of them must hold. `has_term` tells whether the index has a term."""
    parser, filters = _Parser(fields), list[Filter]()
    for text in texts:
        literal = _literal(text, parser.field_at(text, 0))
        try:
            parsed = parser.parse(text)
        except QueryError:
            if not (literal and has_term(literal)):
                raise
            parsed = literal
        if literal and parsed != literal and has_term(literal):
            parsed = literal
        filters += parsed[1:] if type(parsed) is list and parsed[0] == AND else [parsed]
    return tuple(sorted(filters, key=repr) if len(filters) > 1 else filters)


def is_only_on(field: Field, filter: Filter) -> bool:
    if isinstance(filter, list):
        return all(is_only_on(field, each) for each in filter[1:])
    return (filter if isinstance(filter, bytes) else filter[0]).startswith(field.prefix)


def _literal(text: str, field: Field | None) -> bytes | None:
    """All after the colon as one keyword. Where a document has that, it is what is meant."""
    if field is None or field.kind != KEYWORD or len(text) > 5 * LONGEST_KEYWORD:
        return None
    try:
        return field.term(text[len(field.name) + 1 :])
    except ValueError:
        return None


class _Parser:
    """By recursive descent. AND binds tighter than OR, and may be left out."""

    def __init__(self, fields: dict[str, Field]) -> None:
        self._fields, self._conditions = fields, 0
        self._text, self._at = "", 0

    def parse(self, text: str) -> Filter:
        if len(text) > LONGEST_FILTER:
            raise QueryError(
                f"A filter has {len(text):,} characters; the limit is {LONGEST_KEYWORD} for a "
                f"value, and {LONGEST_FILTER:,} in all."
            )
        self._text, self._at = text, 0
        parsed = self._any(0)
        if self._at < len(text):
            raise self._error("this bracket closes none")
        return parsed

    def field_at(self, text: str, at: int) -> Field | None:
        """A field's name may hold a colon, and so may a value."""
        return next(
            (f for name, f in self._fields.items() if text.startswith(f"{name}:", at)), None
        )

    def _any(self, depth: int) -> Filter:
        alternatives = [[self._one(depth)]]
        while self._skip_space() not in ("", ")"):
            if operator := OPERATOR.match(self._text, self._at):
                self._at = operator.end()
                alternatives += [[]] * (operator[1].upper() == OR)
            alternatives[-1].append(self._one(depth))
        return _joined(OR, [_joined(AND, each) for each in alternatives])

    def _one(self, depth: int) -> Filter:
        following, start = self._skip_space(), self._at
        if field := self.field_at(self._text, start):
            return self._condition(field)
        if depth == DEEPEST_FILTER:
            raise self._error(f"it is nested more than {DEEPEST_FILTER} deep, the limit")
        if negation := NEGATION.match(self._text, start):
            self._at = negation.end()
            return [NOT, self._one(depth + 1)]
        if following != "(":
            raise advice.for_filter(self._text, start, self._fields)
        self._at += 1
        inner = self._any(depth + 1)
        if not self._skip_space():
            raise self._error("this bracket is not closed", start)
        self._at += 1
        return inner

    def _condition(self, field: Field) -> Filter:
        self._conditions += 1
        if self._conditions > MAX_CONDITIONS:
            raise self._error(f"the filters have over {MAX_CONDITIONS} conditions, the limit")
        start = self._at = self._at + len(field.name) + 1
        if quoted := QUOTED.match(self._text, start):
            value, self._at = ESCAPE.sub(r"\1", quoted[1]), quoted.end()
        elif self._text.startswith('"', start):
            raise self._error("this quote is not closed")
        else:
            self._at = next(self._value_ends())
            value = self._text[start : self._at]
            if value == "*":
                return field.prefix, field.prefix, field.prefix + AFTER_ALL
            if value.startswith("(") or (field.kind == KEYWORD and not value):
                raise self._error(f"a value must follow, as in {field.name[:40]}:a", start)
            if field.kind == KEYWORD and (odd := LIKE_SYNTAX.search(value)):
                problem = (
                    "this is no AND, OR or declared field, and a value that has it needs quotes"
                )
                raise self._error(problem, start + odd.start())
        try:
            if field.kind == KEYWORD:
                return field.term(value)
            return field.prefix, *field.terms_between(value)
        except ValueError as error:
            hint = advice.for_range(field.name, value)
            raise self._error(f"for {field.name!r}, {error}", start, hint) from None

    def _value_ends(self) -> Iterator[int]:
        """One without quotes may have spaces, and brackets in pairs."""
        depth = 0
        for part in VALUE_PART.finditer(self._text, self._at):
            if part[0] in "()":
                depth += 1 if part[0] == "(" else -1
                if depth < 0:
                    yield part.start()
            elif not depth and self._starts_another(part.end()):
                yield part.start()
        yield len(self._text)

    def _starts_another(self, at: int) -> bool:
        operator, opening = OPERATOR.match(self._text, at), OPENING.match(self._text, at)
        if self._text.startswith(")", at) or (operator and operator[1].isupper()):
            return True
        return bool(opening and self.field_at(self._text, opening.end()))

    def _skip_space(self) -> str:
        """Returns the next character, if there is one."""
        if space := SPACE.match(self._text, self._at):
            self._at = space.end()
        return self._text[self._at : self._at + 1]

    def _error(self, problem: str, at: int | None = None, hint: str = "") -> QueryError:
        place = advice.place_in(self._text, self._at if at is None else at)
        return QueryError(f"{place}: {problem}.{hint}")


def _joined(operator: str, filters: list[Filter]) -> Filter:
    return filters[0] if len(filters) == 1 else [operator, *filters]
