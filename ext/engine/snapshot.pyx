"""Turns document numbers into hits."""

from libc.stdint cimport uint32_t

from searchnode.native.postings.segments cimport SegmentView, segment_of
from searchnode.native.search.top_k cimport document_of, score_of
from searchnode.native.store.records cimport KeyedRecords, Record

import msgspec

from searchnode.results import Hit


cdef object as_is = msgspec.Raw, new_hit = Hit


cdef class BaseSnapshot(SegmentSet):
    """A subclass supplies `field_reader(names, as_json, budget)`."""

    def __init__(self, catalog, segments, Tokenizer tokenizer not None, collection):
        super().__init__(catalog, segments, collection)
        self.tokenizer, self.has_positions = tokenizer, catalog.schema.positions
        self.readers = [segment.stored and segment.stored.read for segment in segments]

    cdef list hit_objects(
        self, const uint64_t* hits, int count, object names, bint as_json, size_t max_bytes,
        SegmentCaches caches, Budget budget,
    ):
        cdef const SegmentView* view
        cdef Record record
        cdef uint32_t number
        cdef int i
        for i in range(count):
            view = segment_of(self, document_of(hits[i]))
            (<KeyedRecords>view.ids).prefetch_extent(document_of(hits[i]) - view.base)
        for i in range(count):
            view = segment_of(self, document_of(hits[i]))
            (<KeyedRecords>view.ids).prefetch_record(document_of(hits[i]) - view.base)

        cdef bint reads_fields = names is None or len(names)
        cdef list objects = []
        cdef size_t size = 0
        read_fields = json = None
        if reads_fields and not (as_json and names is None):
            read_fields = self.field_reader(names, as_json, budget)
        for i in range(count):
            view = segment_of(self, document_of(hits[i]))
            number = document_of(hits[i]) - view.base
            (<KeyedRecords>view.ids).record(number, &record)
            id = (<const char*>record.key.data)[:record.key.size].decode("utf-8")
            if reads_fields:
                if i and budget.is_overdue():
                    break
                json = None if caches is None else caches.document(view, number)
                if json is None and (read := self.readers[view - self.views]) is not None:
                    json = read(number)
            if json is None:
                fields = {}
            elif (size := size + len(json)) > max_bytes:
                return None
            elif read_fields is None:
                fields = as_is(json)
            elif (fields := read_fields(json)) is None:
                break
            if as_json:
                budget.take(record.key.size + len(fields))
            objects.append(new_hit(id, score_of(hits[i]), fields))
        return objects
