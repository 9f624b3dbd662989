"""The native side of a snapshot."""

from libc.stdint cimport uint8_t, uint32_t, uint64_t

from searchnode.native.postings.bm25 cimport fill_norms
from searchnode.native.base.buffer cimport bytes_of, release, scratch
from searchnode.native.base.counters cimport is_sampled, observe
from searchnode.native.postings.lexicon cimport Lexicon
from searchnode.native.base.machine cimport nanoseconds, store_shared
from searchnode.native.store.records cimport KeyedRecords, Record
from searchnode.native.cache.static_cache cimport Item, document_key, value_of
from searchnode.native.search.top_k cimport document_of, score_of

import msgspec

from searchnode.results import Hit


cdef object as_is = msgspec.Raw


cdef class SegmentSet:
    """A subclass supplies `field_reader(names, as_json, budget)`.

    With `collection`, this is a shard of one segment, and scores as the whole would.
    """

    def __init__(self, catalog, segments, Tokenizer tokenizer not None, collection):
        cdef SegmentView* view
        self.tokenizer = tokenizer
        self.owners = [catalog, collection, *segments]
        self.readers = [segment.stored and segment.stored.read for segment in segments]
        self.views = <SegmentView*>scratch(&self.memory, len(segments) * sizeof(SegmentView))
        self.documents = sum([info.documents for info in catalog.segments])
        tokens = sum([info.tokens for info in catalog.segments])
        absent = sum([info.absent_documents for info in catalog.segments])
        self.collection_size = self.documents + absent
        if collection is not None:
            self.collection_size, tokens = collection.documents, collection.tokens
        cdef float mean_length = tokens / <object>self.collection_size if tokens else 1
        fill_norms(self.norms, catalog.schema.k1, catalog.schema.b, mean_length)
        cdef uint32_t base = 0
        for info, segment in zip(catalog.segments, segments):
            view = &self.views[self.count]
            view.id = info.id
            view.lexicon = <void*><Lexicon?>segment.lexicon
            view.ids = <void*><KeyedRecords?>segment.ids
            view.deleted = NULL
            if info.deleted is not None:
                deleted = info.deleted
                view.deleted = <const uint8_t*>deleted
            view.shelf, view.holders = 0, NULL
            if collection is not None:
                view.holders = <const uint32_t*>bytes_of(collection.holders).data
            view.base = base
            view.documents = info.documents
            view.bound_scale = max(1, mean_length / info.bound_mean_length)
            base += view.documents
            self.count += 1

    def __dealloc__(self):
        release(&self.memory)

    def put_up(self, int segment, Shelf shelf not None):
        """The shelf must be complete."""
        self.owners.append(shelf)
        store_shared(&self.views[segment].shelf, <size_t><void*>shelf)

    cdef list hit_objects(
        self, const uint64_t* hits, int count, object names, bint as_json, size_t most_bytes,
        Level* planned, Budget budget,
    ):
        cdef const SegmentView* view
        cdef Record record
        cdef uint32_t number
        cdef int i
        for i in range(count):
            view = self.holder(document_of(hits[i]))
            (<KeyedRecords>view.ids).prefetch_extent(document_of(hits[i]) - view.base)
        for i in range(count):
            view = self.holder(document_of(hits[i]))
            (<KeyedRecords>view.ids).prefetch_record(document_of(hits[i]) - view.base)

        cdef bint reads_fields = names is None or len(names)
        cdef list objects = []
        cdef size_t size = 0
        read_fields = None
        if reads_fields and not (as_json and names is None):
            read_fields = self.field_reader(names, as_json, budget)
        for i in range(count):
            view = self.holder(document_of(hits[i]))
            number = document_of(hits[i]) - view.base
            (<KeyedRecords>view.ids).record(number, &record)
            id = (<const char*>record.key.data)[:record.key.size].decode("utf-8")
            if i and reads_fields and budget.is_overdue():
                break
            json = self.stored_json(view, number, planned) if reads_fields else None
            if json is None:
                fields = {}
            elif (size := size + len(json)) > most_bytes:
                return None
            elif read_fields is None:
                fields = as_is(json)
            elif (fields := read_fields(json)) is None:
                break
            budget.take(record.key.size + (len(fields) if as_json else 0))
            objects.append(Hit(id, score_of(hits[i]), fields))
        return objects

    cdef bytes stored_json(self, const SegmentView* view, uint32_t number, Level* planned):
        cdef const Item* item = NULL
        cdef uint64_t started
        if planned != NULL:
            started = nanoseconds() if is_sampled(planned) else 0
            if shelf_of(view) != NULL:
                item = (<Shelf>shelf_of(view)).find_number(document_key(number))
            planned.hits += item != NULL
            planned.misses += item == NULL
            if started:
                observe(&planned.lookup, nanoseconds() - started)
        if item != NULL:
            return value_of(item)[:item.size]
        read = self.readers[view - self.views]
        return None if read is None else read(number)

    cdef const SegmentView* holder(self, uint32_t document) noexcept:
        cdef const SegmentView* view = self.views
        while document - view.base >= view.documents:
            view += 1
        return view
