"""The native side of a snapshot."""

from libc.stdint cimport uint8_t, uint32_t, uint64_t

from searchnode.native.bm25 cimport fill_norms
from searchnode.native.buffer cimport release, scratch
from searchnode.native.lexicon cimport Lexicon
from searchnode.native.records cimport KeyedRecords, Record
from searchnode.native.top_k cimport document_of, score_of

from searchnode.results import Hit


cdef class SegmentSet:
    """A subclass supplies `fields(segment, number, names, as_json)`."""

    def __init__(self, catalog, segments, Tokenizer tokenizer not None):
        cdef SegmentView* view
        self.tokenizer = tokenizer
        self.owners = (catalog, tuple(segments))
        self.views = <SegmentView*>scratch(&self.memory, len(segments) * sizeof(SegmentView))
        self.documents = sum([info.documents for info in catalog.segments])
        tokens = sum([info.tokens for info in catalog.segments])
        cdef float mean_length = tokens / <object>self.documents if tokens else 1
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
            view.base = base
            view.documents = info.documents
            view.bound_scale = max(1, mean_length / info.bound_mean_length)
            base += view.documents
            self.count += 1

    def __dealloc__(self):
        release(&self.memory)

    cdef list hit_objects(self, const uint64_t* hits, int count, object names, bint as_json):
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
        for i in range(count):
            view = self.holder(document_of(hits[i]))
            number = document_of(hits[i]) - view.base
            (<KeyedRecords>view.ids).record(number, &record)
            id = (<const char*>record.key.data)[:record.key.size].decode("utf-8")
            fields = self.fields(view - self.views, number, names, as_json) if reads_fields else {}
            objects.append(Hit(id, score_of(hits[i]), fields))
        return objects

    cdef const SegmentView* holder(self, uint32_t document) noexcept:
        cdef const SegmentView* view = self.views
        while document - view.base >= view.documents:
            view += 1
        return view
