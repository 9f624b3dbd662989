"""Builds projections."""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport uint32_t, uint64_t

from searchnode.native.store.block_cache cimport BlockCache
from searchnode.native.cache.directory cimport Head
from searchnode.native.base.buffer cimport Buffer, release, scratch
from searchnode.native.search.conjunction cimport Conjunction
from searchnode.native.base.counters cimport Counters
from searchnode.native.postings.cursor cimport BATCH_ROOM, read_frequencies
from searchnode.native.postings.lexicon cimport Lexicon, TermInfo
from searchnode.native.postings.list_writer cimport ListWriter
from searchnode.native.store.policy cimport Policy
from searchnode.native.store.streams cimport StreamWriter


# A pair's size is estimated once this many of its documents are found, between these shares of the
# segment: earlier a cluster of similar documents misleads, and later most of the work is done.
cdef int MIN_FOR_ESTIMATE = 64
cdef double EARLIEST = 0.05, LATEST = 0.25


@cython.final
cdef class Projector:
    """Reads lists in place, past any block cache. Deleted documents are projected too."""

    cdef Conjunction matches
    cdef Buffer head
    cdef uint32_t frequencies[2][BATCH_ROOM]

    def __init__(self):
        self.matches = Conjunction(BlockCache(Policy(0), Counters()))

    def __dealloc__(self):
        release(&self.head)

    @property
    def blocks_read(self):
        return self.matches.work.blocks

    def project(
        self, Lexicon lexicon not None, uint64_t segment, term, partner, bint is_mutual,
        double most=INFINITY,
    ):
        """The number of documents with both terms, and the blocks of the term's projection.

        If early on the number promises to exceed `most`, that estimate comes back with no blocks.
        """
        cdef TermInfo pair[2]
        cdef Conjunction matches = self.matches
        cdef int side, count, found = 0
        cdef double share
        lexicon.term(term, &pair[0])
        lexicon.term(partner, &pair[1])
        spans = pair[0].list.span_count + pair[1].list.span_count
        matches.reset(lexicon.format, NULL, NULL, 2, spans)
        for side in range(2):
            matches.add(lexicon.format, <void*>lexicon.blocks, &pair[side].list, 1, 1)
        pages = {}
        cdef ListWriter writer = ListWriter(
            lexicon.format, StreamWriter(pages.__setitem__, lexicon.blocks.page_size)
        )
        writer.is_pair = is_mutual
        writer.begin(0)

        matches.start()
        while count := matches.next(0):
            found += count
            share = (matches.ids[count - 1] + 1.0) / matches.documents
            if found >= MIN_FOR_ESTIMATE and EARLIEST < share < LATEST and found > most * share:
                return int(found / share), []
            for side in range(1 + is_mutual):
                cursor = &matches.clauses[side].cursor
                read_frequencies(cursor, matches.ids, count, self.frequencies[side])
            if is_mutual:
                writer.add_pairs(matches.ids, self.frequencies[0], self.frequencies[1], count)
            else:
                writer.add_all(matches.ids, self.frequencies[0], count)

        head = self.finish(writer, Head(segment, term, partner, 0, is_mutual))
        blocks = list(pages.values()) or [b""]
        blocks[0] = head + blocks[0]
        return writer.count, blocks

    cdef bytes finish(self, ListWriter writer, Head head):
        scratch(&self.head, sizeof(head))
        if writer.count:
            writer.finish(&self.head)
            writer.blocks.finish()
        head.descriptor_size = self.head.size - sizeof(head)
        (<Head*>self.head.data)[0] = head
        return self.head.data[:self.head.size]
