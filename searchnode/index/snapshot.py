"""One generation of an index, open for searching."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import msgspec

from searchnode.errors import DamagedIndexError
from searchnode.index.catalog import Catalog, read_catalog
from searchnode.index.collection import Collection
from searchnode.index.deletions import is_deleted
from searchnode.index.fields import declared_fields
from searchnode.index.segment import Segment, open_segment
from searchnode.languages import tokenizer_for
from searchnode.native.segments import SegmentSet

_decode = msgspec.json.Decoder(dict[str, Any]).decode
_decode_names = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode


class Snapshot(SegmentSet):
    def __init__(
        self, directory: Path, catalog: Catalog, collection: Collection | None = None
    ) -> None:
        if collection is not None:
            collection.require_for(directory, catalog)
        self.catalog = catalog
        self.declared_fields = declared_fields(catalog.schema)
        self.segments = [open_segment(directory, info, catalog.schema) for info in catalog.segments]
        super().__init__(catalog, self.segments, tokenizer_for(catalog.schema.language), collection)

    @classmethod
    def open(cls, directory: Path, collection: Collection | None = None) -> "Snapshot":
        catalog = read_catalog(directory)
        while True:
            try:
                return cls(directory, catalog, collection)
            except (DamagedIndexError, FileNotFoundError):
                # A merge may have removed a segment since the catalog was read.
                former, catalog = catalog, read_catalog(directory)
                if catalog == former:
                    raise

    def find(self, key: bytes) -> bytes | None:
        """The JSON of the document with this id; only the id, if documents are not stored."""
        if (place := self.place_of(key)) is None:
            return None
        segment, number = place
        if segment.stored is None:
            return msgspec.json.encode({self.catalog.schema.id_field: key.decode()})
        return segment.stored.read(number)

    def place_of(self, key: bytes) -> tuple[Segment, int] | None:
        for segment, info in zip(self.segments, self.catalog.segments, strict=True):
            number = segment.ids.find(key)
            if number is not None and not is_deleted(info.deleted, number):
                return segment, number
        return None

    def locate(self, document: int) -> tuple[Segment, int]:
        """From a document's number in the index to its number in its segment."""
        for segment, info in zip(self.segments, self.catalog.segments, strict=True):
            if document < info.documents:
                return segment, document
            document -= info.documents
        raise IndexError(document)

    @staticmethod
    def fields(json: bytes, names: Sequence[str] | None, as_json: bool) -> Any:
        """`as_json` leaves values as the JSON they came in, for a response to copy."""
        if names is None:
            return msgspec.Raw(json) if as_json else _decode(json)
        document = _decode_names(json) if as_json else _decode(json)
        return {name: document[name] for name in names if name in document}
