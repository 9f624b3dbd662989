"""Makes the views of a generation's segments."""

from searchnode.native.base.buffer cimport bytes_of, release, scratch
from searchnode.native.postings.bm25 cimport fill_norms
from searchnode.native.postings.columns cimport Columns
from searchnode.native.store.blocks cimport Records
from searchnode.native.store.ids cimport Ids

import xxhash


cdef class SegmentSet:
    """For a shard, `collection` is the numbers of documents and of tokens in all the shards."""

    def __init__(self, catalog, segments, collection):
        cdef SegmentView* view
        self.owners = [catalog, *segments]
        self.views = <SegmentView*>scratch(&self.memory, len(segments) * sizeof(SegmentView))
        self.documents = sum([info.documents for info in catalog.segments])
        tokens = sum([info.tokens for info in catalog.segments])
        absent = sum([info.absent_documents for info in catalog.segments])
        self.collection_size = self.documents + absent
        if collection is not None:
            self.collection_size, tokens = collection
        cdef float mean_length = tokens / <object>self.collection_size if tokens else 1
        fill_norms(self.norms, catalog.schema.k1, catalog.schema.b, mean_length)
        self.ids = xxhash.xxh3_128_digest(repr([each.id for each in catalog.segments]).encode())
        self.has_ranks = catalog.schema.rank is not None
        cdef uint32_t base = 0
        for info, segment in zip(catalog.segments, segments):
            view = &self.views[self.count]
            view.id = info.id
            view.lexicon = <void*><Lexicon?>segment.lexicon
            view.columns = <void*><Columns?>segment.columns
            view.ids = <void*><Ids?>segment.ids
            view.stored = NULL if segment.stored is None else <void*><Records?>segment.stored.frames
            view.deleted = NULL
            if info.deleted is not None:
                deleted = info.deleted
                view.deleted = <const uint8_t*>deleted
            view.norms = self.norms
            view.ranks, view.best_rank = NULL, info.best_rank
            if segment.ranks is not None:
                view.ranks = <const float*>bytes_of(segment.ranks).data
            view.base = base
            view.documents = info.documents
            view.bound_scale = max(1, mean_length / info.bound_mean_length)
            base += view.documents
            self.count += 1

    def __dealloc__(self):
        release(&self.memory)
