"""Where in a text its terms come from."""

import re
from collections.abc import Iterator

from searchnode.analysis.scripts import mask_of
from searchnode.analysis.words import CLUSTER, PIECE, WORD
from searchnode.native.indexing.tokenizer import Tokenizer

PART = re.compile(rf"{WORD.pattern}|{CLUSTER.pattern}|e")


def compounds(text: str) -> Iterator[tuple[int, int]]:
    """Words, with those that signs join to them; and runs of a script without spaces."""
    return map(re.Match.span, PIECE.finditer(mask_of(text)))


def parts_of(text: str, start: int, end: int) -> Iterator[tuple[int, int, bool]]:
    """A compound's words; or else its letters, each followed by its pair with the next."""
    mask = mask_of(text[start:end])
    for part in PART.finditer(mask):
        yield start + part.start(), start + part.end(), False
        if mask[0] == "u" and (following := CLUSTER.match(mask, part.end())):
            yield start + part.start(), start + following.end(), True


def respelt(text: str, corrections: dict[str, str], tokenizer: Tokenizer) -> str:
    """With the words replaced whose terms have a correction."""
    pieces, done = [], 0
    for word in WORD.finditer(mask_of(text)):
        terms = tokenizer.terms(text[word.start() : word.end()])
        if len(terms) == 1 and terms[0] in corrections:
            pieces += [text[done : word.start()], corrections[terms[0]]]
            done = word.end()
    return "".join([*pieces, text[done:]]).encode(errors="replace").decode()
