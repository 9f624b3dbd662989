"""One generation of an index, open for searching."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import msgspec

from searchnode.errors import DamagedIndexError
from searchnode.index.catalog import Catalog, read_catalog
from searchnode.index.deletions import is_deleted
from searchnode.index.segment import open_segment
from searchnode.languages import tokenizer_for
from searchnode.native.segments import SegmentSet

_decode = msgspec.json.Decoder(dict[str, Any]).decode
_decode_names = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode


class Snapshot(SegmentSet):
    def __init__(self, directory: Path, catalog: Catalog) -> None:
        self.catalog = catalog
        self.segments = [open_segment(directory, info, catalog.schema) for info in catalog.segments]
        super().__init__(catalog, self.segments, tokenizer_for(catalog.schema.language))

    @classmethod
    def open(cls, directory: Path) -> "Snapshot":
        catalog = read_catalog(directory)
        while True:
            try:
                return cls(directory, catalog)
            except (DamagedIndexError, FileNotFoundError):
                # A merge may have removed a segment since the catalog was read.
                former, catalog = catalog, read_catalog(directory)
                if catalog == former:
                    raise

    def find(self, key: bytes) -> bytes | None:
        """The JSON of the document with this id; only the id, if documents are not stored."""
        for segment, info in zip(self.segments, self.catalog.segments, strict=True):
            number = segment.ids.find(key)
            if number is None or is_deleted(info.deleted, number):
                continue
            if segment.stored is None:
                return msgspec.json.encode({self.catalog.schema.id_field: key.decode()})
            return segment.stored.read(number)
        return None

    def fields(self, segment: int, number: int, names: Sequence[str] | None, as_json: bool) -> Any:
        """`as_json` leaves values as the JSON they came in, for a response to copy."""
        stored = self.segments[segment].stored
        if stored is None:
            return {}
        json = stored.read(number)
        if names is None:
            return msgspec.Raw(json) if as_json else _decode(json)
        document = _decode_names(json) if as_json else _decode(json)
        return {name: document[name] for name in names if name in document}
