"""Makes the changes of one commit, each after those before it."""

import io
from pathlib import Path
from typing import Any

import msgspec

from searchnode.api import Deleted, DeletedDocument, Written
from searchnode.errors import ConflictError, DocumentError, QueryError, missing_document
from searchnode.index.schema.documents import id_key, key_of, parse_document
from searchnode.index.schema.fields import FieldTerms
from searchnode.index.schema.members import opened
from searchnode.index.schema.patches import etag_of, patched
from searchnode.index.writing.rebuilding import id_field_of
from searchnode.ingest.adder import Destination
from searchnode.ingest.formats.layout import JSON_FORMATS
from searchnode.ingest.loader import Loader
from searchnode.ingest.source.files import decompressed
from searchnode.ingest.source.reading import ReadOptions
from searchnode.query.listing import matching
from searchnode.updates import messages
from searchnode.updates.codings import decoded
from searchnode.updates.messages import ANY_VERSION, LONGEST_BODY, Change, Outcome
from searchnode.updates.plans import plan_under_way
from searchnode.updates.wording import for_http
from searchnode.updates.writer import LiveWriter

# Of the documents that are remembered for later patches. Beyond it the writer reads them back.
MAX_REMEMBERED = 32 << 20
BODY, SMALL = "The body", 64 << 10


class Editor:
    """It is a Loader's destination. After an error, `has_changed` says if the writer is spoilt."""

    def __init__(self, writer: LiveWriter, cluster: Path | None = None) -> None:
        self._writer, self.schema, self.is_new = writer, writer.schema, writer.is_new
        plan = plan_under_way(cluster or writer.directory)
        self._coming_fields = FieldTerms(plan.schema) if plan else None
        self._remembered: dict[bytes, bytes] = {}
        self._remembered_size = 0
        self.has_changed = False

    def make(self, change: Change) -> Outcome:
        self._change, self.has_changed = change, False
        self._written = Written(0, 0, 0, 0, 0, [], [])
        self._last, self._checked, self._unpatched = b"", 0, 0
        if isinstance(change, messages.Delete):
            return self._delete(change.id)
        if isinstance(change, messages.DeleteMatching):
            has_term = None if change.terms is None else change.terms.__contains__
            found = matching(self._writer.snapshot(), change.filters, has_term)
            self._remembered.clear()
            self.has_changed = True
            return Outcome(msgspec.json.encode(Deleted(self._writer.delete_numbers(found))))
        body = decoded(change.body, change.codings, LONGEST_BODY)
        if isinstance(change, messages.Upload):
            read_upload(self, change, body, self._written)
        elif isinstance(change, messages.Edits):
            self._edit(change.edits)
        elif isinstance(change, messages.Patch):
            self._patch(change.id, body)
        elif isinstance(change, messages.Put):
            self._put(change.id, body)
        if count := self._unpatched:
            self._written.notes.append(f"{count:,} of the patches had no document, and became one.")
        self._written.documents = self._writer.documents
        has_version = self._written.indexed == 1 and self.schema.store
        etag = etag_of(self._last) if has_version else None
        return Outcome(msgspec.json.encode(self._written), etag=etag)

    def __contains__(self, document_id: str | int) -> bool:
        return document_id in self._writer

    def add_parsed(self, document: dict[str, Any], json: bytes, id_field: str) -> None:
        key = key_of(document, id_field)
        self._check_version(key)
        if isinstance(self._change, messages.Upload | messages.Edits) and self._change.merges:
            former = self._stored(key)
            document = parse_document(json := patched(former or b"{}", json))
            self._unpatched += former is None
        self._add(key, document, json, id_field)

    def delete(self, document_id: str | int) -> bool:
        self._check_version(key := id_key(document_id))
        self._remembered.pop(key, None)
        self.has_changed |= (was_there := self._writer.delete(document_id))
        return was_there

    def free_number(self, start: int) -> int:
        if isinstance(self._change, messages.Upload) and self._change.merges:
            raise patch_without_id()
        return self._writer.free_number(start)

    def _delete(self, id: str) -> Outcome:
        if id not in self or not self.delete(id):
            raise missing_document(id)
        return Outcome(msgspec.json.encode(DeletedDocument(1, self._writer.documents)))

    def _edit(self, edits: list[messages.Edit]) -> None:
        for edit in edits:
            id = edit.key.decode(errors="surrogatepass")
            if edit.json is None:
                self._written.deleted += self.delete(id)
            elif edit.is_new and id in self:
                raise ConflictError(f"Another write has just made the document {id[:200]!r}.")
            else:
                self.add_parsed(parse_document(edit.json), edit.json, edit.id_field)

    def _patch(self, id: str, patch: bytes) -> None:
        parse_document(patch)
        if (former := self._stored(key := id_key(id))) is None:
            raise missing_document(id)
        self._check_version(key)
        id_field = id_field_of(parse_document(former), key, self.schema.id_field)
        self._add_as(key, patched(former, patch), id_field)

    def _put(self, id: str, json: bytes) -> None:
        self._check_version(key := id_key(id))
        if (id_field := self.schema.id_field) not in parse_document(json):
            json = msgspec.json.encode({id_field: id} | opened(msgspec.Raw(json.strip())))
        self._add_as(key, json.strip(), id_field)

    def _add_as(self, key: bytes, json: bytes, id_field: str) -> None:
        document = parse_document(json)
        if id_field not in document or key_of(document, id_field) != key:
            raise DocumentError(f"The field {id_field!r} must stay the id that the URL has.")
        self._add(key, document, json, id_field)

    def _add(self, key: bytes, document: dict[str, Any], json: bytes, id_field: str) -> None:
        if self._coming_fields is not None:  # Else it would stop the rebuild.
            self._coming_fields.of(document)
        replaced_before = self._writer.replaced
        self._writer.add_parsed(document, json, id_field)
        self.has_changed, self._last = True, json
        self._written.indexed += 1
        self._written.replaced += self._writer.replaced - replaced_before
        self._remembered_size += len(key) + len(json) + 128
        if self._remembered_size > MAX_REMEMBERED:
            self._remembered, self._remembered_size = {}, 0
        self._remembered[key] = json

    def _stored(self, key: bytes) -> bytes | None:
        if not self.schema.store:
            message = "Patches and ETags need stored documents, which this index does not keep."
            raise QueryError(message, "no_store")
        return self._remembered.get(key) or self._writer.stored(key)

    def _check_version(self, key: bytes) -> None:
        wanted, unwanted = self._change.if_match, self._change.if_none_match
        if wanted is None and unwanted is None:
            return
        if self._checked:
            raise conditional_batch()
        self._checked, id = 1, key.decode(errors="surrogatepass")
        versions = {ANY_VERSION} if id in self else set()
        if {*(wanted or ()), *(unwanted or ())} != {ANY_VERSION} and (json := self._stored(key)):
            versions.add(etag_of(json))
        if wanted is not None and versions.isdisjoint(wanted):
            state = "has changed since that ETag was given" if versions else "is not there"
            raise ConflictError(f"The document {id[:200]!r} {state}. Nothing was written.")
        if unwanted is not None and not versions.isdisjoint(unwanted):
            raise ConflictError(f"The document {id[:200]!r} is there already. Nothing was written.")


def read_upload(to: Destination, upload: messages.Upload, body: bytes, written: Written) -> None:
    loader = Loader(to, upload.options, upload.skip_bad)
    is_plain = upload.options == ReadOptions() and upload.likely_format in (None, *JSON_FORMATS)
    if not (is_plain and len(body) <= SMALL and loader.load_object(body.rstrip(), BODY)):
        with decompressed(BODY, io.BytesIO(body), LONGEST_BODY) as source:
            loader.load_source(source, upload.likely_format, None)
    written.skipped, written.deleted = loader.skipped, loader.deleted
    written.detected = list(map(for_http, loader.detected))
    written.notes = list(map(for_http, loader.notes))


def patch_without_id() -> DocumentError:
    return DocumentError("Each patch needs the id of its document; --id-field names it.")


def conditional_batch() -> QueryError:
    return QueryError("With If-Match or If-None-Match, the body may have only one document.")
