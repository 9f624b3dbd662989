"""What somebody probably meant by a name."""

import re
import unicodedata
from collections.abc import Iterable
from difflib import get_close_matches
from itertools import islice

LONGEST_NAME, MAX_CANDIDATES = 100, 2000
SEPARATORS = re.compile(r"[\s_-]+")


def folded(name: str) -> str:
    """The same for `Search term`, `search_term` and `searchTerm`."""
    return SEPARATORS.sub("", unicodedata.normalize("NFKC", name[:LONGEST_NAME]).casefold())


def likeliest(name: str, known: Iterable[str], cutoff: float = 0.7) -> str | None:
    """A nested field is also known by the last part of its path."""
    paths = list(islice(known, MAX_CANDIDATES))[::-1]
    by_folded = {folded(path.rpartition(".")[2]): path for path in paths}
    by_folded |= {folded(path): path for path in paths}
    return next(map(by_folded.get, get_close_matches(folded(name), by_folded, 1, cutoff)), None)


def listed(names: Iterable[str], most: int = 8) -> str:
    names = list(names)
    shown = ", ".join(repr(name[:40]) for name in names[:most]) or "none"
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"
