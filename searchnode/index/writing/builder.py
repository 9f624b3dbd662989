"""Builds one segment from documents."""

from array import array
from functools import partial
from typing import Any

from msgspec.structs import replace

from searchnode.analysis.languages import tokenizer_for
from searchnode.index.catalog import SegmentInfo
from searchnode.index.schema.fields import FieldTerms, indexed_weights
from searchnode.index.schema.settings import Schema
from searchnode.index.schema.texts import TextValues
from searchnode.index.writing.segment_file import SegmentFile
from searchnode.native.indexing.batch import DocumentBatch
from searchnode.native.indexing.inverter import Inverter
from searchnode.native.store.ids import ReplacingIdWriter
from searchnode.store.locking import LockedFolder

# The inverting thread waits up to 5 ms for the GIL after each batch, so batches are far longer.
BATCH_SIZE = 4 << 20


class SegmentBuilder:
    """Ids and stored documents go to the file as they come; postings wait in memory."""

    def __init__(
        self, folder: LockedFolder, schema: Schema, dictionary: bytes, memory: int, jobs: int
    ) -> None:
        self.file = SegmentFile(folder, schema, dictionary, memory, jobs)
        self.deleted: set[int] = set()
        self.is_full = False
        self._memory = memory
        self._batch_size = min(BATCH_SIZE, memory // 16)
        self._ids = ReplacingIdWriter(*self.file.id_streams())
        self._field_terms = FieldTerms(schema)
        self._weights = indexed_weights(schema)
        self._texts = TextValues(schema)
        self._ranks = array("f") if schema.rank else None
        self._tokenizer = tokenizer_for(schema.language, schema.analysis)
        self._batch = DocumentBatch(self._tokenizer)
        self._stages = self.file.threads.inverting()
        self._inverters = [
            Inverter(schema.positions, bool(schema.weights), part, len(self._stages))
            for part in range(len(self._stages))
        ]

    def add(self, key: bytes, document: dict[str, Any], json: bytes, id_field: str) -> bool:
        """Whether it replaced a document of this segment. A DocumentError changes nothing."""
        values = self._field_terms.of(document) if self._field_terms.fields else b""
        if self._weights.is_flat:
            self._batch.add_members(document, id_field, self._weights.numbers)
        else:
            members = {name: value for name, value in document.items() if name != id_field}
            for weight, value in self._weights.parts(members, 1):
                self._batch.add_text(value, weight)
        for field, value in self._texts.of(document) if self._texts.fields else ():
            self._batch.add_field(value, *field)
        if self._ranks is not None:
            self._ranks.append(self._field_terms.rank_of(document))
        batch_size = self._batch.end_document(values)
        replaced = self._ids.add_id(key)
        if self.file.stored is not None:
            self.file.stored.add(json)
        if batch_size >= self._batch_size:
            self._invert_batch(is_last=False)
            postings = sum(each.memory for each in self._inverters)
            self.is_full = postings + self._ids.memory >= self._memory
        return replaced is not None and self._mark_deleted(replaced)

    def has(self, key: bytes) -> bool:
        number = self._ids.find(key)
        return number is not None and number not in self.deleted

    @property
    def live_documents(self) -> int:
        return self._ids.count - len(self.deleted)

    def delete(self, key: bytes) -> bool:
        number = self._ids.find(key)
        return number is not None and self._mark_deleted(number)

    def finish(self) -> SegmentInfo:
        self._invert_batch(is_last=True)
        inverter, *others = self._inverters
        for stage in self._stages:
            stage.wait()
        for other in others:
            inverter.take_terms(other)
        self._ids.finish()
        lengths = inverter.lengths()
        mean_length = inverter.tokens / max(len(lengths), 1)
        info = self.file.finish(lengths, mean_length, inverter.write, bytes(self._ranks or b""))
        return replace(info, tokens=inverter.tokens)

    def discard(self) -> None:
        self.file.close()

    def _mark_deleted(self, number: int) -> bool:
        was_live = number not in self.deleted
        self.deleted.add(number)
        return was_live

    def _invert_batch(self, is_last: bool) -> None:
        batch, self._batch = self._batch, DocumentBatch(self._tokenizer)
        for stage, inverter in zip(self._stages, self._inverters, strict=True):
            stage.add(partial(inverter.add, batch), is_last)
