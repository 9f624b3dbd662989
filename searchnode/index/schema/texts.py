"""Text fields, whose words are indexed a second time so that each can be searched by itself."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from searchnode.index.schema.paths import Paths
from searchnode.index.schema.settings import Schema


class TextField(NamedTuple):
    weight: int
    # How its terms start: those of its words, and those that are each a whole string.
    words: bytes
    wholes: bytes


def text_fields(schema: Schema) -> dict[str, TextField]:
    ids = {name: schema.field_ids[name] for name in schema.text_fields}
    return {
        name: TextField(schema.weights.get(name) or 1, b"=:%d:" % id, b"=^%d^" % id)
        for name, id in ids.items()
    }


class TextValues:
    def __init__(self, schema: Schema) -> None:
        self.fields = text_fields(schema)
        self._paths = Paths(dict.fromkeys(self.fields, 0))
        self._inner: dict[str, Paths] = {}
        for name in self.fields if 0 in schema.weights.values() else ():
            inner = {p: w for p, w in schema.weights.items() if p.startswith(f"{name}.")}
            self._inner[name] = Paths({p[len(name) + 1 :]: w for p, w in inner.items()})

    def of(self, document: dict[str, Any]) -> Iterator[tuple[TextField, Any]]:
        """Without the parts that have a weight of 0."""
        for name, found in self._paths.find(document):
            parts = self._inner[name].parts(found, 1) if self._inner else [(1, found)]
            yield from ((self.fields[name], part) for weight, part in parts if weight)
