"""Turns document numbers into hits."""

from searchnode.native.base.buffer cimport Buffer, Slice, release
from searchnode.native.postings.segments cimport SegmentView, segment_of
from searchnode.native.search.top_k cimport document_of, score_of
from searchnode.native.store.blocks cimport Records
from searchnode.native.store.pages cimport READS_AT_ONCE, Block

from searchnode.results import Hit


cdef struct Batch:
    Block blocks[READS_AT_ONCE]  # each once
    int block_of_hit[READS_AT_ONCE]
    uint64_t places[READS_AT_ONCE]

cdef object new_hit = Hit


cdef class BaseSnapshot(SegmentSet):
    """A subclass supplies `reader()`, `number_of(id, reader)` and `respelt(text, corrections)`;
    and for a Page, `weights`, `paths_of(names)` and `spans(budget, terms)`."""

    def __init__(
        self, catalog, segments, Tokenizer tokenizer not None, collection, dict named_fields,
        dict synonyms,
    ):
        super().__init__(catalog, segments, collection)
        self.tokenizer, self.has_positions = tokenizer, catalog.schema.positions
        self.has_spellings = tokenizer.has_tags and tokenizer.reduce is not None
        self.has_written_words = self.has_spellings or tokenizer.reduce is None
        self.has_defaults = len(catalog.schema.defaults) != 0
        self.named_fields, self.synonyms = named_fields or None, synonyms or None
        self.known_options = {}
        self.decompressors = [each.stored and each.stored.decompress for each in segments]

    cdef list hit_objects(
        self, const uint64_t* hits, int count, Page page, size_t max_bytes, SegmentCaches caches,
        PageReader reader,
    ):
        cdef bint reads_documents = page is not None and self.views.stored != NULL
        cdef const SegmentView* view
        cdef Buffer memory = Buffer(NULL, 0, 0)
        cdef Batch ids, documents
        cdef Slice id, frame
        cdef list objects = [], planned = None
        cdef size_t size = 0
        cdef int i, place
        cdef bytes json = None
        try:
            for i in range(count):
                if (place := i % READS_AT_ONCE) == 0:
                    reader.let_go()
                    fetch(&ids, self, hits + i, count - i, False, None, reader)
                    if reads_documents and caches is not None and caches.documents != NULL:
                        planned = planned_documents(self, hits + i, count - i, caches)
                    if reads_documents:
                        fetch(&documents, self, hits + i, count - i, True, planned, reader)
                view = segment_of(self, document_of(hits[i]))
                id = take(&ids, place, <Records>view.ids, reader, &memory)
                key = (<const char*>id.data)[:id.size].decode("utf-8")
                if page is None:
                    objects.append(new_hit(key, score_of(hits[i]), {}))
                    continue
                if i and page.budget.is_overdue():
                    if page.has_fields:
                        break
                    reads_documents, json = False, None
                if reads_documents and (planned is None or (json := planned[place]) is None):
                    frame = take(&documents, place, <Records>view.stored, reader, &memory)
                    json = self.decompressors[view - self.views](frame.data[:frame.size])
                if json is not None and (size := size + len(json)) > max_bytes:
                    return None
                if (hit := page.hit(key, score_of(hits[i]), json)) is None:
                    break
                objects.append(hit)
        finally:
            release(&memory)
            reader.finish()
        return objects


cdef list planned_documents(
    SegmentSet segments, const uint64_t* hits, int count, SegmentCaches caches
):
    cdef const SegmentView* view
    cdef list found = []
    cdef int i
    for i in range(min(count, READS_AT_ONCE)):
        view = segment_of(segments, document_of(hits[i]))
        found.append(caches.document(view, document_of(hits[i]) - view.base))
    return found


cdef int fetch(
    Batch* batch, SegmentSet segments, const uint64_t* hits, int count, bint is_stored,
    list planned, PageReader reader,
) except -1:
    """The blocks of the first hits' ids, or of their documents that are not `planned`."""
    cdef const SegmentView* view
    cdef Block* block
    cdef int i, j, blocks = 0
    for i in range(min(count, READS_AT_ONCE)):
        if planned is not None and planned[i] is not None:
            continue
        view, block = segment_of(segments, document_of(hits[i])), &batch.blocks[blocks]
        batch.places[i] = (<Records>(view.stored if is_stored else view.ids)).locate(
            document_of(hits[i]) - view.base, block
        )
        j = 0
        while batch.blocks[j].offset != block.offset or batch.blocks[j].source != block.source:
            j += 1
        batch.block_of_hit[i], blocks = j, max(blocks, j + 1)
    if blocks:
        reader.fetch(batch.blocks, blocks, 0)
    for i in range(min(count, READS_AT_ONCE) if planned is None else 0):
        view = segment_of(segments, document_of(hits[i]))
        (<Records>(view.stored if is_stored else view.ids)).expect(
            &batch.blocks[batch.block_of_hit[i]], batch.places[i]
        )
    return 0


cdef inline Slice take(
    const Batch* batch, int hit, Records records, PageReader reader, Buffer* memory
) except *:
    return records.take(reader, &batch.blocks[batch.block_of_hit[hit]], batch.places[hit], memory)
