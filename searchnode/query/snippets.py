"""The passage of a document that shows best why it is a hit, as HTML."""

import math
import re
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from html import escape
from typing import NamedTuple

from searchnode.analysis import HAN_OR_KANA, word_spans

LENGTH = 200  # in characters of the document's own text
ELLIPSIS = "\u2026"
SPACE = re.compile(r"\s+")


class Mark(NamedTuple):
    start: int
    end: int
    term: str


class Highlighter:
    """For one query. Each word goes through the index's analyser, so a stem marks all its forms."""

    def __init__(
        self, terms: Iterable[str], terms_of: Callable[[str], list[str]], deadline: float = math.inf
    ) -> None:
        self.was_late = False
        self._deadline = deadline
        self._terms = set(terms)
        # Of Han and kana, a character that the query has in a pair is marked only as that pair.
        pairs = [term for term in self._terms if len(term) == 2 and HAN_OR_KANA.fullmatch(term)]
        self._terms -= set("".join(pairs))
        self._terms_of = cache(terms_of)

    def snippet(self, texts: Iterable[str]) -> str:
        """The most distinct terms win; then the longer text, which says more than a title."""
        passages = [(text, *_best_passage(list(self._marks(text)))) for text in texts]
        if not passages:
            return ""
        text, _, marks, passage = max(passages, key=lambda each: (each[1], len(each[0])))
        return _render(text, marks, passage)

    def _marks(self, text: str) -> Iterator[Mark]:
        for start, end in word_spans(text):
            if time.monotonic() > self._deadline:
                self.was_late = True
                return
            if self._terms.isdisjoint(self._terms_of(text[start:end])):
                continue
            for first, last in _parts(text, start, end):
                terms = self._terms_of(text[first:last])
                if last - first == 2 and HAN_OR_KANA.fullmatch(text, first, last):
                    terms = [term for term in terms if len(term) == 2] or terms
                if found := self._terms.intersection(terms):
                    yield Mark(first, last, min(found))


def _parts(text: str, start: int, end: int) -> Iterator[tuple[int, int]]:
    """What may be a term by itself: in Han and kana each character and pair, else all between."""
    for run in HAN_OR_KANA.finditer(text, start, end):
        yield start, run.start()
        for place in range(*run.span()):
            yield from ((place, last) for last in (place + 1, place + 2) if last <= run.end())
        start = run.end()
    yield start, end


def _best_passage(marks: list[Mark]) -> tuple[int, list[Mark], tuple[int, int]]:
    """Its number of distinct terms, all the marks, and from where to where its own reach."""
    best, passage, first = (0, 0), (0, 0), 0
    within: Counter[str] = Counter()
    for last, mark in enumerate(marks):
        within[mark.term] += 1
        while first < last and mark.end - marks[first].start > LENGTH:
            within -= Counter([marks[first].term])
            first += 1
        if (len(within), last - first) > best:
            best, passage = (len(within), last - first), (marks[first].start, mark.end)
    return best[0], marks, passage


def _render(text: str, marks: list[Mark], passage: tuple[int, int]) -> str:
    """Crops, then escapes each piece, then adds the tags: so no entity is ever cut or marked."""
    spare = max(LENGTH - (passage[1] - passage[0]), 0)
    start = max(min(passage[0] - spare // 3, len(text) - LENGTH, passage[0]), 0)
    end = min(max(start + LENGTH, passage[1]), len(text))
    if start and (gap := SPACE.search(text, start - 1, passage[0])):
        start = gap.end()
    if end < len(text) and (gaps := list(SPACE.finditer(text, passage[1], end + 1))):
        end = gaps[-1].start()

    pieces, done = [ELLIPSIS] * (start > 0), start
    for mark in marks:
        if mark.start < start or mark.end > end or mark.end <= done:
            continue
        if mark.start <= done and pieces[-1:] == ["</mark>"]:
            pieces[-1:] = [escape(text[done : mark.end]), "</mark>"]
        else:
            before, marked = text[done : mark.start], text[mark.start : mark.end]
            pieces += [escape(before), "<mark>", escape(marked), "</mark>"]
        done = mark.end
    pieces += [escape(text[done:end]), ELLIPSIS * (end < len(text))]
    return SPACE.sub(" ", "".join(pieces)).strip()
