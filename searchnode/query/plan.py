"""What logic.pyx evaluates, and the steps for which it calls back."""

import heapq
from bisect import bisect_left
from collections import Counter
from itertools import accumulate
from typing import NamedTuple

import msgspec

from searchnode.index.fields import Field
from searchnode.index.snapshot import Snapshot
from searchnode.native.columns import Column, first_in_order

MOST_FACET_VALUES = 100

Matches = dict[int, bytes]  # by segment; four bytes for each id


class Operand(NamedTuple):
    terms: tuple[int, ...]
    is_phrase: bool


class Condition(NamedTuple):
    """A document must meet one of the operands; if this excludes, none."""

    excludes: bool
    operands: tuple[Operand, ...]


class Range(NamedTuple):
    field: Field
    low: bytes  # terms: from this one,
    high: bytes  # up to but without this


class Plan(msgspec.Struct, array_like=True):
    """Terms are known by their places in `terms`. A score is the sum of the scored terms that a
    document holds, whether or not the phrases or alternatives that they are part of match."""

    terms: list[bytes]
    required: list[int]
    scored: list[int]
    conditions: list[Condition]
    ranges: list[Range]
    facets: list[Field]
    sort: list[tuple[Field, bool]]  # with whether it descends

    def key(self) -> bytes:
        """No plain query's key starts so, and no key may hold a zero byte."""
        return b"\1" + msgspec.json.encode(self)

    def ranges_in(self, snapshot: Snapshot, place: int) -> list[tuple[Column, int, int]]:
        segment = snapshot.segments[place]
        terms = segment.lexicon.terms

        def number_of(term: bytes) -> int:
            return bisect_left(range(terms.count), term, key=terms.key)

        return [(segment.column(r.field), number_of(r.low), number_of(r.high)) for r in self.ranges]

    def count_facets(self, snapshot: Snapshot, matches: Matches) -> bytes:
        """As JSON: the commonest values first, and of equal counts the lowest value."""
        facets = {}
        for field in self.facets:
            counts: Counter[bytes] = Counter()
            for place, ids in matches.items():
                segment = snapshot.segments[place]
                key = segment.lexicon.terms.key
                counts.update(
                    {key(n): count for n, count in segment.column(field).count(ids).items()}
                )
            top = heapq.nsmallest(
                MOST_FACET_VALUES, counts.items(), lambda item: (-item[1], item[0])
            )
            facets[field.name] = {field.label(term): count for term, count in top}
        return msgspec.json.encode(facets)

    def first_in_order(self, snapshot: Snapshot, matches: Matches, depth: int) -> list[int]:
        """Documents without a value come last either way, and ties stay in order of insertion."""
        bases = [0, *accumulate(info.documents for info in snapshot.catalog.segments)]
        values: dict[int, list[bytes | None]] = {}
        for place, ids in matches.items():
            segment = snapshot.segments[place]
            columns = [(segment.column(field), descends) for field, descends in self.sort]
            for id in first_in_order(ids, columns, depth):
                numbers = (column.sorted_value(id, descends) for column, descends in columns)
                key = segment.lexicon.terms.key
                values[bases[place] + id] = [None if n is None else key(n) for n in numbers]
        documents = sorted(values)
        for place, (_, descends) in reversed(list(enumerate(self.sort))):
            missing = b"" if descends else b"\xff"
            keys = {document: row[place] or missing for document, row in values.items()}
            documents.sort(key=keys.__getitem__, reverse=descends)
        return documents[:depth]
