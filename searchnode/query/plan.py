"""What logic.pyx evaluates, and the steps for which it calls back."""

import heapq
from bisect import bisect_left
from collections import Counter
from contextlib import suppress
from itertools import accumulate, compress
from typing import NamedTuple

import msgspec

from searchnode.index.schema.fields import Field
from searchnode.index.segment import Segment
from searchnode.index.snapshot import Snapshot
from searchnode.native.base.budget import Budget
from searchnode.native.postings.columns import Column, first_in_order

MAX_FACET_VALUES = 100
VALUES_BETWEEN_CLOCKS = 4096

Matches = dict[int, bytes]  # by segment; four bytes for each id
SortOrder = list[tuple[Field, bool]]  # with whether it descends
SortValues = list[bytes | None]  # a document's term in each field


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
    sort: SortOrder
    is_for_merging: bool

    def key(self) -> bytes:
        """No plain query's key starts so, and no key may hold a zero byte."""
        return b"\1" + msgspec.json.encode(self)

    def scored_terms(self) -> list[str]:
        return [self.terms[place].decode() for place in self.scored]

    def ranges_in(
        self, snapshot: Snapshot, place: int, budget: Budget
    ) -> list[tuple[Column, int, int]]:
        segment = snapshot.segments[place]
        terms = segment.lexicon.terms

        def number_of(term: bytes) -> int:
            return bisect_left(range(terms.count), term, key=terms.key)

        return [
            (segment.column(each.field, budget), number_of(each.low), number_of(each.high))
            for each in self.ranges
        ]

    def count_facets(self, snapshot: Snapshot, matches: Matches, budget: Budget) -> bytes:
        """As JSON. When the time is up, what is counted so far stands."""
        facets = {}
        for field in self.facets:
            counts: Counter[bytes] = Counter()
            with suppress(TimeoutError):
                for place, ids in matches.items():
                    _count(snapshot.segments[place], field, ids, counts, budget)
            if self.is_for_merging:
                facets[field.name] = {term.decode(): count for term, count in counts.items()}
            else:
                facets[field.name] = commonest(field, counts)
        return msgspec.json.encode(facets)

    def first_in_order(
        self, snapshot: Snapshot, matches: Matches, depth: int, budget: Budget
    ) -> list[int]:
        """Ties stay in order of insertion. When the time is up, the later segments are left out."""
        bases = [0, *accumulate(info.documents for info in snapshot.catalog.segments)]
        values: dict[int, SortValues] = {}
        with suppress(TimeoutError):
            for place, ids in matches.items():
                if values:
                    budget.checkpoint()
                segment = snapshot.segments[place]
                columns = sort_columns(segment, self.sort, budget)
                for id in first_in_order(ids, columns, depth):
                    values[bases[place] + id] = sort_values(segment, id, columns)
        return in_order(values, self.sort)[:depth]


def _count(
    segment: Segment, field: Field, ids: bytes, counts: Counter[bytes], budget: Budget
) -> None:
    column, key = segment.column(field, budget), segment.lexicon.terms.key
    by_number = column.count(ids)
    for start in range(0, len(by_number), VALUES_BETWEEN_CLOCKS):
        budget.checkpoint()
        some = by_number[start : start + VALUES_BETWEEN_CLOCKS]
        numbers = compress(range(column.first_term + start, column.end_term), some)
        counts.update(dict(zip(map(key, numbers), filter(None, some), strict=True)))


def commonest(field: Field, counts: Counter[bytes]) -> dict[str, int]:
    """Of equal counts, the lowest value comes first."""
    top = heapq.nsmallest(MAX_FACET_VALUES, counts.items(), lambda item: (-item[1], item[0]))
    return {field.label(term): count for term, count in top}


def sort_columns(segment: Segment, order: SortOrder, budget: Budget) -> list[tuple[Column, bool]]:
    return [(segment.column(field, budget), descends) for field, descends in order]


def sort_values(segment: Segment, id: int, columns: list[tuple[Column, bool]]) -> SortValues:
    numbers = (column.sorted_value(id, descends) for column, descends in columns)
    return [None if number is None else segment.lexicon.terms.key(number) for number in numbers]


def in_order(values: dict[int, SortValues], order: SortOrder) -> list[int]:
    """The keys. Documents without a value come last either way; of ties, the lower key first."""
    documents = sorted(values)
    for place, (_, descends) in reversed(list(enumerate(order))):
        missing = b"" if descends else b"\xff"
        keys = {document: row[place] or missing for document, row in values.items()}
        documents.sort(key=keys.__getitem__, reverse=descends)
    return documents
