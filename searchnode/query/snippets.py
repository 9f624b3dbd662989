"""The passage of a document that shows best why it is a hit, as HTML."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import lru_cache
from html import escape
from itertools import islice
from typing import NamedTuple

from searchnode.analysis.folding import HAN_OR_KANA
from searchnode.analysis.spans import compounds, parts_of
from searchnode.native.base.budget import Budget
from searchnode.native.indexing.tokenizer import Tokenizer

LENGTH = 200  # in characters of the document's own text
ELLIPSIS = "\u2026"
SPACE = re.compile(r"\s+")
# A document is read up to its match of this number.
MAX_MARKS = 10_000
# Text is analysed a window at a time, and word by word only where a window has a term.
WINDOW, TEXTS_AT_ONCE = 1024, 256
# Where a window may end: before ASCII that is in no word and joins none, or within Han and kana.
_LETTER = rf"(?![\u3099\u309a]){HAN_OR_KANA.pattern[1:-2]}"
WINDOW_END = re.compile(rf"[\s\0-!$%()*,:-@\[-^`{{-~]|(?<={_LETTER})(?P<inside>{_LETTER})")
LONGEST_WORD = 100_000  # No query has a longer one.


class Mark(NamedTuple):
    start: int
    end: int
    term: str


class Highlighter:
    """For one query. Each word goes through the index's analyser, so a stem marks all its forms."""

    def __init__(
        self, terms: Iterable[str], tokenizer: Tokenizer, budget: Budget | None = None
    ) -> None:
        self._budget = budget or Budget()
        self._terms = set(terms)
        # Of Han and kana, a character that the query has in a pair is marked only as that pair.
        pairs = [term for term in self._terms if len(term) == 2 and HAN_OR_KANA.fullmatch(term)]
        self._terms -= set("".join(pairs))
        self._all_terms_of = tokenizer.terms
        self._terms_of = lru_cache(1 << 15)(tokenizer.terms)

    def highlight(self, texts: Iterable[str]) -> str:
        """All of them, with commas between."""
        marked, marks_left = [], MAX_MARKS
        for text in texts:
            self._budget.checkpoint()
            marks = list(islice(self._marks(text), marks_left))
            marks_left -= len(marks)
            marked.append(_marked(text, marks, 0, len(text)))
        return ", ".join(marked)

    def snippet(self, texts: Iterable[str]) -> str:
        """The most distinct terms win; then the longer text, which says more than a title.

        Past the deadline nothing more is marked, and after the grace nothing more is read.
        """
        best: tuple[tuple[int, int], str, list[Mark], tuple[int, int]] = ((-1, 0), "", [], (0, 0))
        marks_left, texts = MAX_MARKS, iter(texts)
        while marks_left and (some := list(islice(texts, TEXTS_AT_ONCE))):
            is_short = sum(map(len, some)) <= TEXTS_AT_ONCE * WINDOW // 4
            if len(some) > 4 and is_short and not self._has_term(" ".join(some)):
                some = [max(some, key=len)]
            for text in some:
                marks = list(islice(self._marks(text), marks_left))
                marks_left -= len(marks)
                distinct, passage = _best_passage(marks)
                if (distinct, len(text)) > best[0]:
                    best = (distinct, len(text)), text, marks, passage
            if self._budget.is_overdue():
                break
        return _render(*best[1:])

    def _has_term(self, text: str) -> bool:
        return not self._terms.isdisjoint(self._all_terms_of(text))

    def _marks(self, text: str) -> Iterator[Mark]:
        last = (-1, -1)
        for start, window in _windows(text):
            if self._budget.is_late():
                return
            if self._has_term(window):
                for first, end, term in self._marks_in(window):
                    if (start + first, start + end) > last:  # Windows may share a character.
                        last = (start + first, start + end)
                        yield Mark(*last, term)

    def _marks_in(self, text: str) -> Iterator[Mark]:
        """Of Wi-Fi, the words that were asked for; or else all, if `wifi` was."""
        for start, end in compounds(text):
            if not (found := self._terms.intersection(self._terms_of(text[start:end]))):
                continue
            marks, word = [], text[start:end]
            is_one_word = word.isascii() and word.isalnum()
            for first, last, is_pair in () if is_one_word else parts_of(text, start, end):
                terms = self._terms_of(text[first:last])
                if is_pair:  # It is marked for itself, and not for one of its letters.
                    terms = sorted(terms, key=len)[-1:]
                if own := self._terms.intersection(terms):
                    marks.append(Mark(first, last, min(own)))
            yield from marks or [Mark(start, end, min(found))]


def _windows(text: str) -> Iterator[tuple[int, str]]:
    """Within Han and kana they overlap by a character, so that every pair is in one."""
    start = 0
    while len(text) - start > WINDOW:
        limit = start + WINDOW + LONGEST_WORD
        found = WINDOW_END.search(text, start + WINDOW, limit)
        end = found.start() if found else limit
        yield start, text[start:end]
        start = end - bool(found and found["inside"])
    yield start, text[start:]


def _best_passage(marks: list[Mark]) -> tuple[int, tuple[int, int]]:
    """Its number of distinct terms, and from where to where its marks reach."""
    best, passage, first = (0, 0), (0, 0), 0
    within: Counter[str] = Counter()
    for last, mark in enumerate(marks):
        within[mark.term] += 1
        while first < last and mark.end - marks[first].start > LENGTH:
            within[marks[first].term] -= 1
            if not within[marks[first].term]:
                del within[marks[first].term]
            first += 1
        if (len(within), last - first) > best:
            best, passage = (len(within), last - first), (marks[first].start, mark.end)
    return best[0], passage


def _render(text: str, marks: list[Mark], passage: tuple[int, int]) -> str:
    spare = max(LENGTH - (passage[1] - passage[0]), 0)
    start = max(min(passage[0] - spare // 3, len(text) - LENGTH, passage[0]), 0)
    end = min(max(start + LENGTH, passage[1]), len(text))
    if start and (gap := SPACE.search(text, start - 1, passage[0])):
        start = gap.end()
    if end < len(text) and (gaps := list(SPACE.finditer(text, passage[1], end + 1))):
        end = gaps[-1].start()
    html = ELLIPSIS * (start > 0) + _marked(text, marks, start, end) + ELLIPSIS * (end < len(text))
    return SPACE.sub(" ", html).strip()


def _marked(text: str, marks: list[Mark], start: int, end: int) -> str:
    """Escapes each piece, and then adds the tags: so no entity is ever cut or marked."""
    pieces, done = list[str](), start
    for mark in marks:
        if mark.start < start or mark.end > end or mark.end <= done:
            continue
        if mark.start <= done and pieces[-1:] == ["</mark>"]:
            pieces[-1:] = [escape(text[done : mark.end]), "</mark>"]
        else:
            before, marked = text[done : mark.start], text[mark.start : mark.end]
            pieces += [escape(before), "<mark>", escape(marked), "</mark>"]
        done = mark.end
    return "".join(pieces) + escape(text[done:end])
