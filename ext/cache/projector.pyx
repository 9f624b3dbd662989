"""Builds projections."""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport uint32_t, uint64_t

from searchnode.native.base.buffer cimport Buffer, release, scratch
from searchnode.native.cache.projections cimport Head
from searchnode.native.postings.cursor cimport BATCH_ROOM, read_frequencies
from searchnode.native.postings.lexicon cimport Lexicon
from searchnode.native.postings.list_writer cimport ListWriter
from searchnode.native.search.conjunction cimport Conjunction
from searchnode.native.search.context cimport Context
from searchnode.native.store.pages cimport PageReader
from searchnode.native.store.streams cimport StreamWriter


# A pair's size is estimated once this many of its documents are found, between these shares of the
# segment: earlier a cluster of similar documents misleads, and later most of the work is done.
cdef int MIN_FOR_ESTIMATE = 64
cdef double EARLIEST = 0.05, LATEST = 0.25


@cython.final
cdef class Projector:
    """Deleted documents are projected too."""

    cdef Conjunction matches
    cdef readonly PageReader reader
    cdef Context context
    cdef Buffer head
    cdef uint32_t frequencies[2][BATCH_ROOM]

    def __init__(self, PageReader reader not None):
        self.matches, self.reader = Conjunction(), reader
        self.matches.context, self.context.reader = &self.context, <void*>reader

    def __dealloc__(self):
        release(&self.head)

    @property
    def blocks_read(self):
        return self.context.work.blocks

    def project(
        self, Lexicon lexicon not None, uint64_t segment, term, partner, bint is_mutual,
        double most=INFINITY,
    ):
        """The number of documents with both terms, and the blocks of the term's projection.

        If early on the number promises to exceed `most`, that estimate comes back with no blocks.
        """
        cdef Conjunction matches = self.matches
        cdef int side, count, found = 0
        cdef double share
        pages = {}
        cdef ListWriter writer = ListWriter(
            lexicon.format, StreamWriter(pages.__setitem__, lexicon.lists.block_size)
        )
        writer.is_pair = is_mutual
        writer.begin(0)

        self.reader.finish()
        matches.open_terms(lexicon, (term, partner))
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
