"""Synonyms, as a file or a program gives them, and by their terms."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

from searchnode.errors import SettingError
from searchnode.native.indexing.tokenizer import JOINED, STOP_WORD, SUFFIXES, TERM_END, Tokenizer

Synonyms = dict[str, tuple[str, ...]]  # what is typed, and what it finds as well
Terms = tuple[bytes, ...]

LARGEST_FILE = 4 << 20
MAX_SYNONYMS, MAX_ALTERNATIVES, LONGEST_SYNONYM = 100_000, 32, 100
ONE_WAY, COMMENT = "=>", re.compile(r"\s#(?:\s.*|$)")


def read_synonyms(given: Any) -> Synonyms:
    """From a file's path, a dict of lists, or a list. Its items are groups, or a file's lines."""
    if isinstance(given, str | os.PathLike):
        rules = _parsed(_lines(Path(given)), f" of {given}")
    elif isinstance(given, Mapping):
        rules = ((f"The synonym {str(key)[:40]!r}", [key], value) for key, value in given.items())
    elif isinstance(given, Iterable):
        rules = _parsed(given, " of the synonyms")
    else:
        raise SettingError("synonyms must be a file's path, a list of groups, or a dict of lists.")
    found: dict[str, dict[str, None]] = {}
    for place, typed, others in rules:
        typed, others = _checked(place, typed), _checked(place, others)
        for each in typed:
            found.setdefault(each, {}).update((other, None) for other in others if other != each)
            if not 0 < len(found[each]) <= MAX_ALTERNATIVES:
                raise SettingError(
                    f"{place} gives {each!r} {len(found[each])} synonyms; it may have from 1 to "
                    f"{MAX_ALTERNATIVES}. Write a group as `tv, television`."
                )
    if (count := sum(map(len, found.values()))) > MAX_SYNONYMS:
        raise SettingError(f"There are {count:,} synonyms; the limit is {MAX_SYNONYMS:,}.")
    return {typed: tuple(others) for typed, others in found.items()}


@lru_cache(4)  # Each commit has the same again.
def by_first_term(
    synonyms: tuple[tuple[str, tuple[str, ...]], ...], tokenizer: Tokenizer
) -> dict[bytes, dict[Terms, list[Terms]]]:
    def terms(text: str) -> Terms:
        words: list[bytes] = []
        for term in tokenizer.run(text).split():
            if not STOP_WORD < term[0] < TERM_END:
                words.append(term[term[0] == STOP_WORD :])
            elif term[0] == JOINED + 1 and term[1:].rstrip(SUFFIXES.encode()) == words[-1]:
                words[-1] = term[1:]  # C++ is not C.
        return tuple(words)

    table: dict[bytes, dict[Terms, list[Terms]]] = {}
    for text, others in synonyms:
        if typed := terms(text):
            found = table.setdefault(typed[0], {}).setdefault(typed, [])
            found += [each for each in map(terms, others) if each not in ((), typed, *found)]
    return table


def _lines(path: Path) -> list[str]:
    with path.open("rb") as file:
        content = file.read(LARGEST_FILE + 1)
    if len(content) > LARGEST_FILE:
        raise SettingError(f"{path} has over {LARGEST_FILE:,} bytes, the limit for synonyms.")
    is_utf16 = content.startswith((b"\xff\xfe", b"\xfe\xff"))
    try:
        text = content.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise SettingError(f"Line {line} of {path} is not UTF-8. Save the file so.") from None
    if "\0" in text or text.lstrip().startswith(("{", "[")):
        raise SettingError(f"{path} must be text with a group on each line, as `tv, television`.")
    return text.splitlines()


def _parsed(items: Iterable[Any], source: str) -> Iterator[tuple[str, Any, Any]]:
    """Solr's format: `tv, television` find each other, and `ny => new york` goes one way."""
    for number, item in enumerate(items, 1):
        if not isinstance(item, str):
            yield f"Group {number}{source}", item, item
        elif item.strip() and not item.lstrip().startswith("#"):
            item = COMMENT.sub("", item)
            if item.count(ONE_WAY) > 1:
                raise SettingError(f"Line {number}{source} has {ONE_WAY} twice.")
            typed, arrow, others = item.partition(ONE_WAY)
            yield f"Line {number}{source}", _cells(typed), _cells(others if arrow else typed)


def _cells(text: str) -> list[str]:
    return [cell for cell in text.split(",") if cell.strip()]


def _checked(place: str, texts: Any) -> list[str]:
    texts = [texts] if isinstance(texts, str) else texts
    if not isinstance(texts, list | tuple | set) or not all(isinstance(t, str) for t in texts):
        raise SettingError(f"{place} is not a list of texts.")
    plain = [" ".join(text.split()) for text in texts]
    if not plain or not all(0 < len(text) <= LONGEST_SYNONYM for text in plain):
        raise SettingError(f"{place} needs texts of 1 to {LONGEST_SYNONYM} characters.")
    return plain
