"""Reads an index's documents back, to index them anew."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from searchnode.errors import DocumentError, SettingError
from searchnode.index.schema.documents import id_key, parse_document
from searchnode.index.segment import Segment
from searchnode.native.indexing.merge import MergeSource
from searchnode.native.store.pages import PageReader


def stored_documents(
    segment: Segment, deleted: bytes | None, usual_id_field: str, is_direct: bool
) -> Iterator[tuple[dict[str, Any], bytes, str]]:
    """The live ones in order, each with its JSON and the field that has its id."""
    if segment.stored is None:
        raise not_stored()
    source = MergeSource(segment.lexicon, deleted, 0, is_direct)
    ids, frames = (PageReader(is_direct, is_sequential=True) for _ in range(2))
    for number, length in zip(source.live(), source.live_lengths(), strict=True):
        key, json = segment.ids.read(ids, number), segment.stored.read(frames, number)
        document = parse_document(json)
        if length and len(document) == 1:
            raise SettingError("The index was imported from CIFF, and has no text to index anew.")
        yield document, json, id_field_of(document, key, usual_id_field)


def not_stored() -> SettingError:
    return SettingError("The index was created with --no-store. Index its files anew.")


def id_field_of(document: dict[str, Any], key: bytes, usual: str) -> str:
    """A write may have named its own."""
    for name in (usual, *document):
        with suppress(DocumentError, KeyError):
            if id_key(document[name]) == key:
                return name
    raise DocumentError(f"The document {key[:80].decode(errors='replace')!r} lacks its id.")
