"""Names that reach into a document: `shop.name` is the `name` in `shop`, or in each of its items.

A member whose own name has the dot comes first. Work follows the document, not the number of names.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import msgspec

_OPENERS: dict[int, Callable[[msgspec.Raw], Any]] = {
    ord("{"): msgspec.json.Decoder(dict[str, msgspec.Raw]).decode,
    ord("["): msgspec.json.Decoder(list[msgspec.Raw]).decode,
}


def opened(value: Any) -> Any:
    """JSON that is still text is parsed one level deep. Any other value stays as it is."""
    if type(value) is msgspec.Raw and (opener := _OPENERS.get(memoryview(value)[0])):
        return opener(value)
    return value


def never() -> None:
    pass


class Paths:
    """Some names, each with a number. `checkpoint` is called in long walks, and may raise."""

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

    def select(self, value: Any, checkpoint: Callable[[], None] = never) -> Any:
        """Only what the paths lead to, nested as it was and ordered by number; or else None."""
        value = opened(value)
        if type(value) is list:
            selected = (self.select(item, checkpoint) for item in _checked(value, checkpoint))
            return list(filter(None, selected)) or None
        if type(value) is not dict:
            return None
        kept = []
        for name, member in value.items():
            if name in self.numbers:
                kept.append((self.numbers[name], name, member))
            elif name in self._rests and (part := self._child(name).select(member, checkpoint)):
                kept.append((next(iter(self._rests[name].values())), name, part))
        return {name: member for _, name, member in sorted(kept)} or None

    def parts(
        self, value: Any, number: int, checkpoint: Callable[[], None] = never
    ) -> Iterator[tuple[int, Any]]:
        """All of a value, in order. A part has the number of its longest path, or else `number`."""
        value = opened(value)
        if type(value) is list:
            for item in _checked(value, checkpoint):
                yield from self.parts(item, number, checkpoint)
        elif type(value) is dict:
            for name, member in value.items():
                own = self.numbers.get(name, number)
                if name in self._rests:
                    yield from self._child(name).parts(member, own, checkpoint)
                else:
                    yield own, member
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
            elif name in self._rests:
                value[name] = self._child(name)._replaced(member, f"{prefix}{name}.", changes)
        return value

    def _child(self, name: str) -> "Paths":
        """Made when it is needed, so that a name with thousands of dots costs nothing."""
        if name not in self._children:
            self._children[name] = Paths(self._rests[name])
        return self._children[name]


def _changed(json: msgspec.Raw, path: str, changes: Mapping[tuple[str, Any], Any]) -> Any:
    if type(items := opened(json)) is list:
        return [_changed(item, path, changes) for item in items]
    return json if items is not json else changes.get((path, msgspec.json.decode(json)), json)


def _checked(items: list[Any], checkpoint: Callable[[], None]) -> Iterator[Any]:
    for item in items:
        checkpoint()
        yield item


def paths_in(value: Any, prefix: str = "") -> Iterator[str]:
    """Of every member, at any depth."""
    if type(value) is list:
        for item in value:
            yield from paths_in(item, prefix)
    elif type(value) is dict:
        for name, member in value.items():
            yield prefix + name
            yield from paths_in(member, f"{prefix}{name}.")
