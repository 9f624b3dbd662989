"""Names that reach into a document: `shop.name` is the `name` in `shop`, or in each of its items.

A member whose own name has the dot comes first. Work follows the document, not the number of names.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import msgspec

from searchnode.index.schema.members import Checkpoint, kind_of, members, never, opened


class Paths:
    """Some names, each with a number."""

    def __init__(self, numbers: Mapping[str, int], top_level: Mapping[str, int] = {}) -> None:
        """The names in `top_level` reach into nothing."""
        self.numbers = {**top_level, **numbers}
        self._rests: dict[str, dict[str, int]] = {}
        self._children: dict[str, Paths] = {}
        for path, number in numbers.items():
            name, dot, rest = path.partition(".")
            if dot:
                self._rests.setdefault(name, {})[rest] = number
        self.is_flat = not self._rests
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
                if name in self._rests:
                    for rest, found in self._child(name).find(member):
                        if (path := f"{name}.{rest}") not in value:
                            yield path, found

    def select(self, value: Any, checkpoint: Checkpoint = never) -> Any:
        """Only what the paths lead to, nested as it was and ordered by number; or else None."""
        if (kind := kind_of(value)) is list:
            selected = (self.select(item, checkpoint) for _, item in members(value, checkpoint))
            return list(filter(None, selected)) or None
        kept = {}
        for name, member in members(value, checkpoint) if kind is dict else ():
            if name in self.numbers:
                kept[name] = member
            elif name in self._rests and (part := self._child(name).select(member, checkpoint)):
                kept[name] = part
        if len(kept) < 2:
            return kept or None
        return {name: kept[name] for name in sorted(kept, key=self._number_of)}

    def parts(
        self, value: Any, number: int, checkpoint: Checkpoint = never
    ) -> Iterator[tuple[int, Any]]:
        """All of a value, in order. A part has the number of its longest path, or else `number`."""
        if (kind := kind_of(value)) not in (dict, list):
            yield number, value
            return
        for name, member in members(value, checkpoint):
            if kind is list:
                yield from self.parts(member, number, checkpoint)
            elif name in self._rests:
                own = self.numbers.get(name, number)
                yield from self._child(name).parts(member, own, checkpoint)
            else:
                yield self.numbers.get(name, number), member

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
            elif name in self._rests:
                value[name] = self._child(name)._replaced(member, f"{prefix}{name}.", changes)
        return value

    def _number_of(self, name: str) -> int:
        return self.numbers[name] if name in self.numbers else self._child(name).first

    def _child(self, name: str) -> "Paths":
        """Made when it is needed, so that a name with thousands of dots costs nothing."""
        if name not in self._children:
            self._children[name] = Paths(self._rests[name])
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
