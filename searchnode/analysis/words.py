"""Version 2 of the analysis: from a stretch of text to a run of terms, with tags.

ext/indexing/tokenizer.pxd describes a run. For ASCII, the native code follows the same rules.
"""

import re
import unicodedata
from collections.abc import Callable, Iterator
from functools import lru_cache

from searchnode.analysis.folding import LONGEST_CACHED_STRETCH, in_order
from searchnode.analysis.scripts import kept_of, mask_of, without_accents
from searchnode.native.indexing.tokenizer import JOINED, LONGEST_JOINED, MAX_JOINED_WORDS, PAIR

# These match masks.
WORD = re.compile(r"[wd][wdm]*+")
CLUSTER = re.compile(r"um*+")
PIECE = re.compile(
    rf"(?P<unspaced>(?:{CLUSTER.pattern})++)|(?P<emoji>e)"
    rf"|(?P<words>{WORD.pattern}(?:j{WORD.pattern})*+)(?P<suffix>(?:#|\+\+)(?![wd]))?"
)
VERSION = re.compile(r"v\d+\.\d")
AFTER_A_DIGIT = re.compile(r"(?<=\d)[^\0-\x7f\d]")


def folder(keeps_accents: bool) -> Callable[[bytes], bytes]:
    """A stemmer needs the accents."""

    def fold(stretch: bytes) -> bytes:
        text = _normalized(stretch.decode())
        run = "".join([f"{term} " for term in _terms(text, mask_of(text))])
        return (run if keeps_accents else without_accents(run)).encode()

    cached = lru_cache(1 << 16)(fold)
    return lambda stretch: (cached if len(stretch) <= LONGEST_CACHED_STRETCH else fold)(stretch)


def _normalized(text: str) -> str:
    # Symbols go first, or normalising would turn a trade mark sign into letters of its word.
    text = in_order("".join(map(kept_of, AFTER_A_DIGIT.sub(_apart_from_the_digit, text))))
    text = unicodedata.normalize("NFKD", unicodedata.normalize("NFKC", text).casefold())
    return unicodedata.normalize("NFC", "".join(map(kept_of, text)))


def _apart_from_the_digit(match: re.Match[str]) -> str:
    """Normalising would make 11/2 of 1½, and 102 of 10²."""
    return " " * (unicodedata.category(match[0]) == "No") + match[0]


def _terms(text: str, mask: str) -> Iterator[str]:
    for piece in PIECE.finditer(mask):
        if piece["emoji"]:
            yield text[piece.start()]
        elif piece["unspaced"]:
            previous = ""
            for cluster in CLUSTER.finditer(mask, *piece.span()):
                yield (letter := text[slice(*cluster.span())])
                if previous:
                    yield chr(PAIR) + previous + letter
                previous = letter
        else:
            yield from _compound(text, mask, piece)


def _compound(text: str, mask: str, piece: re.Match[str]) -> Iterator[str]:
    """Its words, and then all as one. A sign stays between digits: 2.4.1 is not 241."""
    start, end = piece.span("words")
    words = [text[slice(*word.span())] for word in WORD.finditer(mask, start, end)]
    yield from words
    is_short = len(words) <= MAX_JOINED_WORDS and end - start <= LONGEST_JOINED
    if is_short and (len(words) > 1 or piece["suffix"]):
        places = range(start + bool(VERSION.match(text, start, end)), piece.end())
        kept = [text[at] for at in places if mask[at] != "j" or mask[at - 1 : at + 2] == "djd"]
        yield chr(JOINED + len(words)) + "".join(kept)
