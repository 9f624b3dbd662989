"""Matches a file's field names with those that an index was told of, and tells of the rest."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import msgspec

from searchnode.base.spelling import MAX_CANDIDATES, folded, likeliest, listed
from searchnode.index.schema.members import opened
from searchnode.index.schema.paths import Paths, paths_in
from searchnode.index.schema.settings import Schema

MAX_GUESSES = 20


class FieldNames:
    """Over all the files of one write."""

    def __init__(self, schema: Schema) -> None:
        self.expected = dict.fromkeys(schema.field_ids, 0)
        self.expected |= schema.weights
        self._paths = Paths(self.expected)
        tops = [*(name.partition(".")[0] for name in self.expected), *self.expected]
        self._by_folded = {folded(name): name for name in tops}
        self._own = set(tops)  # the top-level names that stay as they are
        self._unseen = set(self.expected)
        self._seen: dict[str, None] = {}  # other paths, of which one may be what was meant

    def renames(self, document: dict[str, Any], note: Callable[[str], None]) -> dict[str, str]:
        """`Lang` is the field `lang`, unless a document has shown them to be two."""
        renames: dict[str, str] = {}
        if self._own.issuperset(document):
            return renames
        for name in [name for name in document if name not in self._own]:
            own = self._by_folded.get(folded(name))
            if own is None or own in document or own in renames.values():
                if len(self._own) < len(self._by_folded) + MAX_CANDIDATES:
                    self._own.add(name)
                    self._see({name: document[name]})
            else:
                renames[name] = own
                note(f"Took {name[:40]!r} for the field {own!r}.")
        return renames

    def tick_off(self, document: dict[str, Any]) -> None:
        if self._unseen:
            self._unseen.difference_update(path for path, _ in self._paths.find(document))
            if self._unseen and not self._paths.is_flat and len(self._seen) < MAX_CANDIDATES:
                self._see(document)

    def notes(self, is_new: bool) -> Iterator[str]:
        """A later write may well lack a field, so it is told only of a likely slip."""
        others, unexplained = [path for path in self._seen if path not in self.expected], []
        for place, name in enumerate(sorted(self._unseen)):
            if place < MAX_GUESSES and (likely := likeliest(name, others)):
                advice = "If that was meant, index anew with it" if is_new else "It is not declared"
                yield f"No document has the field {name!r}, but there is {likely!r}. {advice}."
            else:
                unexplained.append(name)
        if unexplained and is_new:
            yield f"No document has the field {listed(unexplained)}; theirs are {listed(others)}."

    def _see(self, document: dict[str, Any]) -> None:
        self._seen.update(dict.fromkeys(islice(paths_in(document), MAX_CANDIDATES)))


def renamed(json: bytes, renames: dict[str, str]) -> bytes:
    members = opened(msgspec.Raw(json))
    return msgspec.json.encode({renames.get(name, name): raw for name, raw in members.items()})
