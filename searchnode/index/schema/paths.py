"""Names that reach into a document: `shop.name` is the `name` in `shop`, or in each of its items.

A member whose own name has the dot comes first. Work follows the document, not the number of names.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import msgspec

from searchnode.index.schema.members import opened


class Paths:
    """Some names, each with a number. ext/documents/selection.pyx follows them in stored JSON."""

    def __init__(self, numbers: Mapping[str, int], top_level: Mapping[str, int] = {}) -> None:
        """The names in `top_level` reach into nothing."""
        self.numbers = {**top_level, **numbers}
        self.rests: dict[str, dict[str, int]] = {}
        self._children: dict[str, Paths] = {}
        for path, number in numbers.items():
            name, dot, rest = path.partition(".")
            if dot:
                self.rests.setdefault(name, {})[rest] = number
        self.is_flat = not self.rests
        self.first = min(numbers.values(), default=0)

    def find(self, value: Any) -> Iterator[tuple[str, Any]]:
        """Each path that leads somewhere, with what is there."""
        if type(value) is list:
            for item in value:
                yield from self.find(item)
        elif type(value) is dict:
            for name, member in value.items():
                if name in self.numbers:
                    yield name, member
                if name in self.rests:
                    for rest, found in self.child(name).find(member):
                        if (path := f"{name}.{rest}") not in value:
                            yield path, found

    def parts(self, value: Any, number: int) -> Iterator[tuple[int, Any]]:
        """All of a value, in order. A part has the number of its longest path, or else `number`."""
        if type(value) is list:
            for item in value:
                yield from self.parts(item, number)
        elif type(value) is dict:
            for name, member in value.items():
                if name in self.rests:
                    yield from self.child(name).parts(member, self.numbers.get(name, number))
                else:
                    yield self.numbers.get(name, number), member
        else:
            yield number, value

    def replace(self, json: bytes, changes: Mapping[tuple[str, Any], Any]) -> bytes:
        """`changes` has the new values, by path and old value. All else stays as it is written."""
        return msgspec.json.encode(self._replaced(msgspec.Raw(json), "", changes))

    def _replaced(self, value: Any, prefix: str, changes: Mapping[tuple[str, Any], Any]) -> Any:
        value = opened(value)
        if type(value) is list:
            return [self._replaced(item, prefix, changes) for item in value]
        for name, member in value.items() if type(value) is dict else ():
            if name in self.numbers:
                value[name] = _changed(member, prefix + name, changes)
            elif name in self.rests:
                value[name] = self.child(name)._replaced(member, f"{prefix}{name}.", changes)
        return value

    def number_of(self, name: str) -> int:
        return self.numbers[name] if name in self.numbers else self.child(name).first

    def child(self, name: str) -> "Paths":
        """Made when it is needed, so that a name with thousands of dots costs nothing."""
        if name not in self._children:
            self._children[name] = Paths(self.rests[name])
        return self._children[name]


def _changed(json: msgspec.Raw, path: str, changes: Mapping[tuple[str, Any], Any]) -> Any:
    if type(items := opened(json)) is list:
        return [_changed(item, path, changes) for item in items]
    return json if items is not json else changes.get((path, msgspec.json.decode(json)), json)


def paths_in(value: Any, prefix: str = "") -> Iterator[str]:
    """Of every member, at any depth."""
    if type(value) is list:
        for item in value:
            yield from paths_in(item, prefix)
    elif type(value) is dict:
        for name, member in value.items():
            yield prefix + name
            yield from paths_in(member, f"{prefix}{name}.")
