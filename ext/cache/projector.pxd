# A projection: the documents with both terms of a pair, and both terms' frequencies. It stands for
# either term's list. Deleted documents are projected too.
#
# It is a stream by itself, which may lie anywhere in the store: its list, and then its head. That
# has the segment's id; each term's entry, so that a query need not read those; and the list's
# descriptor, or nothing if it is empty. The last three have their sizes in front.

from libc.stdint cimport uint8_t, uint16_t, uint64_t

from searchnode.native.base.buffer cimport Slice
from searchnode.native.cache.directory cimport Listing
from searchnode.native.postings.lexicon cimport Lexicon, TermInfo
from searchnode.native.postings.lists cimport ListInfo
from searchnode.native.search.conjunction cimport Conjunction
from searchnode.native.store.pages cimport PageReader
from searchnode.native.store.streams cimport File, Stream


cdef class Projection(Stream):
    cdef readonly uint64_t hash, segment
    cdef readonly uint16_t head_size, serial
    cdef readonly bytes content  # of one that was just built; else None
    cdef public double benefit
    cdef uint64_t offset
    cdef bint has_failed
    cdef ListInfo lists[2]  # for each term, once it is open

    # Sets the terms and the lists, until the reader lets go. Raises ProjectionGoneError.
    cdef int open(self, PageReader reader, const Slice* texts, TermInfo* terms) except -1
    cdef void set_identity(self) noexcept
    cdef bint parse(self, const uint8_t* head, const Slice* texts, TermInfo* terms) noexcept


cdef Projection listed(
    File store, Lexicon lexicon, uint64_t segment, uint64_t hash, const Listing* listing
)
# The terms are in byte order. None, if it would have over `largest` bytes or time is up.
cdef Projection project(
    Conjunction matches, Lexicon lexicon, uint64_t segment, const TermInfo* terms, uint16_t serial,
    size_t largest,
)
