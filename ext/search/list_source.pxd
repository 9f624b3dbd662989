# Where the executor gets its lists. This class reads each term's own list. A cache is a
# subclass, which puts other lists in their place.

from libc.stdint cimport uint8_t, uint64_t

from searchnode.native.postings.lexicon cimport TermInfo
from searchnode.native.postings.lists cimport ListInfo
from searchnode.native.postings.segments cimport SegmentView
from searchnode.native.search.conjunction cimport Conjunction
from searchnode.native.search.query cimport Query
from searchnode.native.store.pages cimport PageReader


cdef class ListSource:
    cdef PageReader reader
    cdef uint64_t list_bytes  # of the lists opened since `begin`
    cdef list notes  # for `explain`: a dict for each of them. Else None.

    # Cursors may be used only between these two.
    cdef int begin(self) except -1
    cdef void end(self) noexcept
    # Between two different queries of one request.
    cdef void forget_query(self) noexcept
    # Before each required term is read, and after the last. It may give them stand-ins, and make
    # them known on the way; `spare` is free for its use. Returns False if nothing matches.
    cdef bint choose_stand_ins(
        self, Query query, const SegmentView* segment, TermInfo* terms, uint8_t* is_known,
        Conjunction spare,
    ) except -1
    # May point the terms' lists to copies of them.
    cdef int substitute(self, const SegmentView* segment, TermInfo* terms, int count) except -1
    # Sets `matches` up, a clause for each term in order, unless it is plain that there are none.
    cdef bint open_conjunction(
        self, Conjunction matches, const SegmentView* segment, const TermInfo* terms,
        const float* weights, int count,
    ) except -1

    # Counts a term's own list; or with a partner, its projection onto that.
    cdef int note(
        self, const SegmentView* segment, const TermInfo* term, const ListInfo* list,
        const TermInfo* partner,
    ) except -1
    # Adds to the last notes what each clause has read.
    cdef int note_reads(self, Conjunction matches) except -1
