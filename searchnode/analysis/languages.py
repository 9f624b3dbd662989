"""Snowball stemming, and stop words."""

from functools import cache

import Stemmer

from searchnode.analysis.folding import TOKENIZER, fold
from searchnode.native.indexing.tokenizer import Tokenizer

LANGUAGES: list[str] = Stemmer.algorithms()
# Lucene's list, and what is left of a possessive. An index depends on it, so it may never change.
ENGLISH_STOP_WORDS = frozenset(
    b"a an and are as at be but by for if in into is it no not of on or such that the their then "
    b"there these they this to was will with s".split()
)
MAX_REMEMBERED = 1 << 19


class _Stems(dict[bytes, bytes]):
    """A term's stem with a space after it; nothing for a stop word."""

    def __init__(self, language: str) -> None:
        self._stemmer = Stemmer.Stemmer(language, 0)
        self._stop_words = ENGLISH_STOP_WORDS if language in ("english", "porter") else frozenset()

    def __missing__(self, term: bytes) -> bytes:
        if len(self) >= MAX_REMEMBERED:
            self.clear()
        stem = self._stemmer.stemWord(term.decode()).encode() or term
        self[term] = reduced = b"" if term in self._stop_words else stem + b" "
        return reduced

    def reduce(self, run: bytes) -> bytes:
        return b"".join(map(self.__getitem__, run.split()))


@cache
def tokenizer_for(language: str | None) -> Tokenizer:
    return TOKENIZER if language is None else Tokenizer(fold, _Stems(language).reduce)
