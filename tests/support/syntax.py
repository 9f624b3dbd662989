"""The parser's plain twin."""

import re
from collections.abc import Callable
from typing import NamedTuple

QUOTES = '"\u201c\u201d\u201e\u201f\uff02'
# A quote right after a letter or a digit opens nothing: it means inches.
PART = re.compile(
    rf"(?P<minus>(?<!\S)-(?=[^\W_]|[{QUOTES}]))?"
    rf"(?:(?<![A-Za-z0-9])[{QUOTES}](?P<phrase>[^{QUOTES}]*)[{QUOTES}]|(?P<word>[^\s{QUOTES}]+))"
)
OR, EVERYTHING = "OR", "*"


class Words(NamedTuple):
    """All of these terms; in a phrase, side by side and in order."""

    terms: tuple[str, ...]
    is_phrase: bool


class Parsed(NamedTuple):
    groups: list[list[Words]]  # each is met by any one of its members
    excluded: list[Words]
    asks_for_words: bool  # even if only for stop words or signs, which give no terms


def parse(text: str, terms_of: Callable[[str], list[str]]) -> Parsed:
    parts = PART.findall(text)
    groups: list[list[Words]] = []
    excluded = []
    follows_operand = joins = has_empty = False
    for following, (minus, phrase, word) in enumerate(parts, 1):
        is_between = follows_operand and following < len(parts) and not parts[following][0]
        if word == OR and not minus and is_between:
            follows_operand, joins = False, True
            continue
        terms = tuple(terms_of(word or phrase))
        words = Words(terms, not word and len(terms) > 1)
        if minus:
            excluded.append(words)
        elif joins:
            groups[-1].append(words)
        else:
            groups.append([words])
        follows_operand, joins, has_empty = not minus, False, has_empty or not terms
    asks = bool(groups) and text.strip() != EVERYTHING if parts else bool(text.strip())
    if not has_empty:
        return Parsed(groups, excluded, asks)
    filled = ([words for words in group if words.terms] for group in groups)
    return Parsed(list(filter(None, filled)), [words for words in excluded if words.terms], asks)
