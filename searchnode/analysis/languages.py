"""Snowball stemming, and stop words."""

from functools import cache

import Stemmer

from searchnode.analysis import folding
from searchnode.analysis.scripts import without_accents
from searchnode.analysis.words import folder
from searchnode.native.indexing.tokenizer import (
    JOINED,
    PAIR,
    SPELLING,
    STOP_WORD,
    TERM_END,
    Tokenizer,
)

LANGUAGES: list[str] = Stemmer.algorithms()
ENGLISH = ("english", "porter")
# Lucene's list, and what is left of a possessive. An index depends on it, so it may never change.
ENGLISH_STOP_WORDS = frozenset(
    b"a an and are as at be but by for if in into is it no not of on or such that the their then "
    b"there these they this to was will with s".split()
)
# How their terms start. The stem of `willing` is not to find the stop word `will`.
STOP_WORDS, SPELLINGS = b"=!", b"='"
MAX_REMEMBERED = 1 << 19


class _Stems(dict[bytes, bytes]):
    """What takes a term's place in a run. In version 1 that is its stem, or nothing."""

    def __init__(self, language: str) -> None:
        self._stemmer = Stemmer.Stemmer(language, 0)
        self._stop_words = ENGLISH_STOP_WORDS if language in ENGLISH else frozenset()

    def __missing__(self, term: bytes) -> bytes:
        if len(self) >= MAX_REMEMBERED:
            self.clear()
        self[term] = reduced = self._reduced(term)
        return reduced

    def reduce(self, run: bytes) -> bytes:
        return b"".join(map(self.__getitem__, run.split()))

    def _reduced(self, term: bytes) -> bytes:
        return b"" if term in self._stop_words else self._stem(term.decode()).encode() + b" "

    def _stem(self, word: str) -> str:
        return self._stemmer.stemWord(word) or word


class _TaggedStems(_Stems):
    """A stemmer goes by accents, and people leave them out. So a word that has any gets the stem
    of either way to write it. Its spelling follows, for prefixes and typos."""

    def _reduced(self, term: bytes) -> bytes:
        tag = term[: term[0] < TERM_END]
        if term[0] == PAIR:
            return term + b" "
        word = term[len(tag) :].decode()
        plain = without_accents(word).encode()
        spelling = b"%c%s%s " % (SPELLING, SPELLINGS, plain)
        if plain in self._stop_words:
            return b"" if tag else b"%c%s%s %s" % (STOP_WORD, STOP_WORDS, plain, spelling)
        stem, other = (without_accents(self._stem(each)) for each in (plain.decode(), word))
        second = b"%s%s " % (tag or bytes([JOINED + 1]), other.encode()) if other != stem else b""
        return b"%s%s %s%s" % (tag, stem.encode(), second, spelling)


@cache
def tokenizer_for(language: str | None, version: int) -> Tokenizer:
    if version == 1:
        return Tokenizer(folding.fold, None if language is None else _Stems(language).reduce)
    if language is None:
        return Tokenizer(folder(keeps_accents=False), has_tags=True)
    reduce = _TaggedStems(language).reduce
    return Tokenizer(folder(keeps_accents=True), reduce, True, tokenizer_for(None, version))
