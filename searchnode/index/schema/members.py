"""The members of an object or an array, whether it is parsed or is still JSON.

JSON is parsed only one level deep, and each member stays as it is written.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import msgspec

# In one call, millions of members would hold the GIL for a second, and take ten times their size.
LARGEST_AT_ONCE = 1 << 20
STRING = rb'"(?:[^"\\]++|\\.)*+"'
MEMBER = re.compile(rb"[\s,]*+(?:(%s)\s*+:\s*+)?(%s|[\[{]|[^\s,\]}]++)" % (STRING, STRING))
TO_NEXT_BRACKET = re.compile(rb'(?:[^][{}"]++|%s){0,4096}+([][{}])?' % STRING)

Checkpoint = Callable[[], None]  # is called in long walks, and may raise

_KINDS: dict[int, type] = {ord("{"): dict, ord("["): list}
_OPENERS: dict[type, Callable[[msgspec.Raw], Any]] = {
    dict: msgspec.json.Decoder(dict[str, msgspec.Raw]).decode,
    list: msgspec.json.Decoder(list[msgspec.Raw]).decode,
}


def never() -> None:
    pass


def kind_of(value: Any) -> type:
    """`dict` and `list` for those in JSON too."""
    kind = type(value)
    return _KINDS.get(memoryview(value)[0], kind) if kind is msgspec.Raw else kind


def opened(value: Any) -> Any:
    """All members at once. What is not an object or an array in JSON stays as it is."""
    opener = _OPENERS.get(kind_of(value)) if type(value) is msgspec.Raw else None
    return opener(value) if opener else value


def members(value: Any, checkpoint: Checkpoint) -> Iterable[tuple[str, Any]]:
    """With their names, which in an array are empty. JSON must be sound."""
    if type(value) is msgspec.Raw and len(value) > LARGEST_AT_ONCE:
        return _scanned(memoryview(value), checkpoint)
    value = opened(value)
    return value.items() if type(value) is dict else _items(value, checkpoint)


def _items(items: list[Any], checkpoint: Checkpoint) -> Iterator[tuple[str, Any]]:
    for item in items:
        checkpoint()
        yield "", item


def _scanned(json: memoryview, checkpoint: Checkpoint) -> Iterator[tuple[str, msgspec.Raw]]:
    end = 1
    while member := MEMBER.match(json, end):
        checkpoint()
        start, end = member.span(2)
        depth = int(json[start] in _KINDS)
        while depth and (stretch := TO_NEXT_BRACKET.match(json, end)):
            checkpoint()
            end = stretch.end()
            if stretch[1]:
                depth += 1 if json[end - 1] in _KINDS else -1
        yield msgspec.json.decode(member[1] or b'""'), msgspec.Raw(json[start:end])
