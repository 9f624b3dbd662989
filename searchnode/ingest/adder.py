"""Makes documents of one file's records: gives them ids, and the index's names and notations."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, Protocol

import msgspec

from searchnode.errors import DocumentError
from searchnode.index.schema.documents import parse_document
from searchnode.index.schema.members import opened
from searchnode.index.schema.settings import Schema
from searchnode.ingest.fields.conventions import Conventions
from searchnode.ingest.fields.keywords import Spellings
from searchnode.ingest.fields.names import FieldNames, renamed
from searchnode.ingest.source.reading import ID_NAMES, Reading, find_id_name

# A file's id field is the one that any of its first records has.
SAMPLE_RECORDS = 100


class Destination(Protocol):
    """An IndexWriter, or what splits documents over shards."""

    schema: Schema
    is_new: bool

    def __contains__(self, document_id: str | int) -> bool: ...

    def add_parsed(self, document: dict[str, Any], json: bytes, id_field: str) -> None: ...

    def delete(self, document_id: str | int) -> bool: ...

    def free_number(self, start: int) -> int: ...


class Adder:
    def __init__(
        self,
        writer: Destination,
        names: FieldNames,
        conventions: Conventions,
        reading: Reading,
        free_number: Callable[[], int],
    ) -> None:
        self._writer, self._names, self._conventions = writer, names, conventions
        self._note, self._wanted = reading.note, reading.options.id_field
        self._free_number = free_number
        self._id_field = self._wanted or ID_NAMES[0]
        self._id_spelling: str | None = None  # such as ID, which is stored as the id field
        self._is_numbering = False
        self._spellings = Spellings(writer.schema)
        self.fields: list[str] = []  # of the first documents

    def learn(self, with_own_ids: list[bytes], sample: list[bytes]) -> None:
        documents = _documents(with_own_ids[:SAMPLE_RECORDS])
        names = dict.fromkeys(name for document in documents for name in document)
        self.fields = list(names)
        found = find_id_name(names, self._wanted)
        if found is None and self._wanted is None and names:
            self._is_numbering = True
            self._note(
                f"The documents have no id, so they are numbered from {self._free_number()}; "
                "--id-field names a field to use."
            )
        elif found is not None and found.strip().casefold() != self._id_field.casefold():
            self._id_field = found
            self._note(f"Took the ids from {found!r}; --id-field names another field.")
        elif found != self._id_field:
            self._id_spelling = found
        for document in _documents(sample if self._conventions else []):
            renames = self._names.renames(document, self._note)
            self._conventions.learn({renames.get(k, k): value for k, value in document.items()})

    def add(self, json: bytes, id_field: str | None = None) -> None:
        """With an `id_field`, the record is known to have it."""
        if id_field is None:
            id_field = self._id_field
            if self._is_numbering:
                json = self._numbered(json)
            elif self._id_spelling is not None and id_field not in parse_document(json):
                json = renamed(json, {self._id_spelling: id_field})
        document = parse_document(json)
        if self._names.expected:
            if renames := self._names.renames(document, self._note):
                renames.pop(id_field, None)
                document = parse_document(json := renamed(json, renames))
            self._names.tick_off(document)
            if self._spellings.values_left > 0:
                self._spellings.compare(document, self._note)
            if self._conventions and (plain := self._conventions.rewritten(document, json)) != json:
                document = parse_document(json := plain)
        self._writer.add_parsed(document, json, id_field)

    def _numbered(self, json: bytes) -> bytes:
        if name := find_id_name(parse_document(json), None):
            message = f"The document has the field {name!r}, but those before it had no id."
            raise DocumentError(message)
        number = {self._id_field: str(self._free_number())}
        return msgspec.json.encode(number | opened(msgspec.Raw(json)))


def _documents(sample: list[bytes]) -> Iterator[dict[str, Any]]:
    for json in sample:
        with suppress(DocumentError):
            yield parse_document(json)
