"""Version 1 of the analysis, which older indexes keep. words.py has today's.

ASCII is split and lowered natively; `fold` has the rules for any stretch that holds more.
"""

import re
import unicodedata
from collections.abc import Iterator
from functools import cache, lru_cache
from itertools import groupby

from searchnode.native.indexing.tokenizer import Tokenizer

# Latin letters that Unicode does not take apart into a plain letter and an accent.
PLAIN_LATIN = str.maketrans(
    {"ø": "o", "ł": "l", "đ": "d", "ð": "d", "ħ": "h", "\u0131": "i"}
    | {"æ": "ae", "œ": "oe", "þ": "th"}
)
# Unicode calls these letters; people type them for an apostrophe.
APOSTROPHES = "\u02b9\u02bb\u02bc"
ZERO_WIDTH_SPACE = "\u200b"
INVISIBLE_MARKS = re.compile("[\u034f\u180b-\u180d\ufe00-\ufe0f\u20e3\U000e0100-\U000e01ef]")
HAN_OR_KANA = re.compile(
    "([\u3005-\u3007\u3041-\u30ff\u31f0-\u31ff\u3400-\u4dbf\u4e00-\u9fff\uf900-\ufaff"
    "\U00020000-\U0003ffff]+)"
)
LONGEST_CACHED_STRETCH = 64
# Python puts a run of accents in order in quadratic time, with the GIL held.
LONGEST_UNORDERED = 1024


def terms(text: str) -> list[str]:
    return TOKENIZER.terms(text)


def fold(stretch: bytes) -> bytes:
    """The terms of some UTF-8, each followed by a space."""
    return _fold_cached(stretch) if len(stretch) <= LONGEST_CACHED_STRETCH else _fold(stretch)


def _fold(stretch: bytes) -> bytes:
    # Symbols go first, or normalising would turn a trade mark sign into letters of its word.
    text = unicodedata.normalize("NFKC", in_order(_only_words(stretch.decode()))).casefold()
    text = _only_words(unicodedata.normalize("NFKD", text))
    words = (_without_accents(word) for word in text.split())
    return "".join(f"{term} " for word in words for term in _split_scripts(word)).encode()


_fold_cached = lru_cache(maxsize=1 << 16)(_fold)


def in_order(text: str) -> str:
    """Text that normalises to the same, and quickly."""
    if len(text) <= LONGEST_UNORDERED or unicodedata.is_normalized("NFKD", text):
        return text
    decomposed = "".join([unicodedata.normalize("NFKD", character) for character in text])
    runs = groupby(decomposed, lambda character: unicodedata.combining(character) != 0)
    return "".join("".join(sorted(run, key=unicodedata.combining)) for _, run in runs)


def _only_words(text: str) -> str:
    return "".join(map(as_word_part, text))


@cache
def as_word_part(character: str) -> str:
    """The character itself; a space if it separates words; nothing if it cannot be seen."""
    category = unicodedata.category(character)
    if character in APOSTROPHES or character == ZERO_WIDTH_SPACE:
        return " "
    if category == "Cf" or INVISIBLE_MARKS.match(character):
        return ""
    return character if category[0] in "LNM" else " "


def _without_accents(decomposed: str) -> str:
    """Only Latin loses its marks: elsewhere they tell letters apart, as in й and が."""
    kept = []
    keeps_marks = False
    for character in decomposed:
        if unicodedata.category(character)[0] != "M":
            keeps_marks = not _is_latin(character)
            kept.append(character)
        elif keeps_marks:
            kept.append(character)
    return unicodedata.normalize("NFC", "".join(kept).translate(PLAIN_LATIN))


@cache
def _is_latin(character: str) -> bool:
    return character.isascii() or unicodedata.name(character, "").startswith("LATIN")


def _split_scripts(word: str) -> Iterator[str]:
    """Han and kana have no spaces, so each character and each pair of neighbours is a term."""
    for number, part in enumerate(HAN_OR_KANA.split(word)):
        if number % 2 == 0:
            yield from part.split()
            continue
        for place, character in enumerate(part):
            yield character
            if place + 1 < len(part):
                yield part[place : place + 2]


TOKENIZER = Tokenizer(fold)
