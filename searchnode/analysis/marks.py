"""Where a query's terms are in text that is more than plain words. ext/documents/ does the rest."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from searchnode.analysis.folding import HAN_OR_KANA
from searchnode.analysis.spans import compounds, parts_of
from searchnode.native.base.budget import Budget
from searchnode.native.indexing.tokenizer import Tokenizer

# Text is analysed a window at a time, and word by word only where a window has a term.
WINDOW = 1024
# Where a window may end: before ASCII that is in no word and joins none, or within Han and kana.
_LETTER = rf"(?![\u3099\u309a]){HAN_OR_KANA.pattern[1:-2]}"
WINDOW_END = re.compile(rf"[\s\0-!$%()*,:-@\[-^`{{-~]|(?<={_LETTER})(?P<inside>{_LETTER})")
LONGEST_WORD = 100_000  # No query has a longer one.


class Mark(NamedTuple):
    start: int
    end: int
    term: str


class Spans:
    """For one query. Past the deadline it finds no more."""

    def __init__(self, tokenizer: Tokenizer, budget: Budget, terms: Iterable[str]) -> None:
        self._budget = budget
        self._terms = set(terms)
        # Of Han and kana, a character that the query has in a pair is marked only as that pair.
        pairs = [term for term in self._terms if len(term) == 2 and HAN_OR_KANA.fullmatch(term)]
        self._terms -= set("".join(pairs))
        self._terms_of = tokenizer.terms

    def __call__(self, text: str) -> Iterator[Mark]:
        last = (-1, -1)
        for start, window in _windows(text):
            if self._budget.is_late():
                return
            if not self._terms.isdisjoint(self._terms_of(window)):
                for first, end, term in self._marks_in(window):
                    if (start + first, start + end) > last:  # Windows may share a character.
                        last = (start + first, start + end)
                        yield Mark(*last, term)

    def _marks_in(self, text: str) -> Iterator[Mark]:
        """Of Wi-Fi, the words that were asked for; or all, if `wifi` was and not each word."""
        for start, end in compounds(text):
            if not (found := self._terms.intersection(self._terms_of(text[start:end]))):
                continue
            marks, parts = [], list(parts_of(text, start, end))
            for first, last, is_pair in parts:
                terms = self._terms_of(text[first:last])
                found -= set(terms)
                if is_pair:  # It is marked for itself, and not for one of its letters.
                    terms = sorted(terms, key=len)[-1:]
                if own := self._terms.intersection(terms):
                    marks.append(Mark(first, last, min(own)))
            if found and len(marks) < len(parts):
                marks = [Mark(start, end, min(found))]
            yield from marks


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
