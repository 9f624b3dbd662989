"""Reads documents without ranking them: all those of a filter, or one within a view."""

from collections.abc import Iterator, Sequence
from typing import Any, cast

from searchnode.errors import QueryError
from searchnode.index.snapshot import Snapshot
from searchnode.native.engine.evaluator import matches_of
from searchnode.native.engine.page import Page
from searchnode.native.engine.request import Request, request_for
from searchnode.native.engine.responses import page_of
from searchnode.native.store.pages import PageReader
from searchnode.query.options import HasTerm, prepare
from searchnode.query.views import View, prepare_within
from searchnode.request import Search

EVERYTHING = "*"
PART_SIZE = 256 << 10
# In JSON a line break can only be space between values.
_ON_ONE_LINE = bytes.maketrans(b"\r\n", b"  ")


def matching(
    snapshot: Snapshot, filters: Sequence[str], has_term: HasTerm | None = None
) -> dict[int, Sequence[int]]:
    """The numbers of the live documents, by their segment's id."""
    return _matches(
        prepared_listing(snapshot, filters, has_term=has_term), snapshot.uncached_reader()
    )


def exported(
    snapshot: Snapshot,
    filters: Sequence[str] = (),
    fields: Sequence[str] | None = None,
    view: View | None = None,
) -> Iterator[bytes]:
    """JSON Lines, in parts. It checks its arguments at once, and leaves the caches as they are."""
    if not snapshot.catalog.schema.store:
        message = "There are no documents to export; this index was created with --no-store."
        raise QueryError(message, "no_store")
    request = prepared_listing(snapshot, filters, fields, view)
    matches = _matches(request, snapshot.uncached_reader())
    return _parts(snapshot, matches, page_of(request, snapshot))


def document_within(view: View, snapshot: Snapshot, id: str) -> bytes | None:
    request, reader = prepared_listing(snapshot, (), None, view), snapshot.reader()
    if (number := snapshot.number_of(id, reader)) < 0 or not matches_of(request, reader, number):
        return None
    return _selected(page_of(request, snapshot), snapshot.find(id.encode()))


def prepared_listing(
    snapshot: Snapshot,
    filters: Sequence[str],
    fields: Sequence[str] | None = None,
    view: View | None = None,
    has_term: HasTerm | None = None,
) -> Request:
    if not all(map(str.strip, filters)):
        raise QueryError(f"A filter is empty. {EVERYTHING} stands for every document.")
    filters = [each for each in filters if each.strip() != EVERYTHING]
    plain: dict[str, Any] = dict.fromkeys(("prefix", "typos", "proximity"), False)
    # Every parameter that an index may give a default is set.
    search = Search(
        fields=fields, filter=filters, mode="all", operators=True, in_=(), distinct="", **plain
    )
    if view is None:
        return prepare(request_for(search), snapshot, has_term=has_term)
    return prepare_within(view, request_for(view.narrowed(search)), snapshot)


def _matches(request: Request, reader: PageReader) -> dict[int, Sequence[int]]:
    return {id: memoryview(found).cast("I") for id, found in matches_of(request, reader).items()}


def _parts(snapshot: Snapshot, matches: dict[int, Sequence[int]], page: Page) -> Iterator[bytes]:
    reader, part = PageReader(snapshot.is_direct, is_sequential=True), bytearray()
    for segment, info in zip(snapshot.segments, snapshot.catalog.segments, strict=True):
        assert segment.stored is not None
        for number in matches.get(info.id, ()):
            part += _selected(page, segment.stored.read(reader, number)).translate(_ON_ONE_LINE)
            part += b"\n"
            if len(part) >= PART_SIZE:
                yield bytes(part)
                part.clear()
    yield bytes(part)


def _selected(page: Page, json: bytes | None) -> bytes:
    hit = page.hit("", 0, json)
    assert hit is not None  # It has no deadline.
    return bytes(cast(Any, hit.fields)) if hit.fields else b"{}"
