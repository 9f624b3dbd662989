# A query's terms as each segment has them, and their weights in the whole index.
#
# Those that pass a segment's filter, and that the cache lacks, are read as late as can be: in each
# segment the required ones, rarest first, until it is plain that nothing matches there. The rest
# are read together, if anything does.

from libc.stdint cimport int64_t, uint8_t, uint64_t

from searchnode.native.base.buffer cimport Buffer
from searchnode.native.postings.lexicon cimport TermInfo
from searchnode.native.postings.lists cimport ListInfo
from searchnode.native.postings.segments cimport SegmentSet
from searchnode.native.search.conjunction cimport Conjunction
from searchnode.native.search.list_source cimport ListSource
from searchnode.native.search.query cimport Query
from searchnode.native.store.pages cimport Block, PageReader
from searchnode.native.store.streams cimport Stream


cdef class TermStates:
    cdef Query query
    cdef SegmentSet segments
    cdef ListSource source
    cdef PageReader reader  # the source's
    cdef Conjunction known  # of the required terms so far
    cdef TermInfo* terms  # a row for each segment. An absent term has a list of no postings.
    cdef uint8_t* is_known  # for each of those
    cdef Block* entries  # of those that the cache is asked for
    cdef int terms_read
    cdef bint is_weighed  # Whether some segment can match, and so the next two are set.
    cdef float* weights
    cdef uint64_t* frequencies  # each term's documents in the whole index
    cdef dict given_frequencies  # For a shard, those in all the shards, by term. Or None.
    # For each segment, about how many postings the query may look at; -1 if nothing can match.
    cdef int64_t* postings
    cdef Buffer term_memory, entry_memory, weight_memory, frequency_memory, posting_memory

    # Returns the sum of `postings`.
    cdef int64_t look_up(self, Query query, SegmentSet segments) except -1

    cdef bint apply_filters(self) noexcept
    cdef void find_cached(self) noexcept
    cdef bint may_match(self, int segment) except -1
    cdef bint have_a_match(self, int segment, uint64_t next_size) except -1
    cdef int read_term(self, size_t cell) except -1
    cdef bint read_the_rest(self) except -1
    cdef bint is_too_late(self) noexcept
    cdef int64_t count_postings(self, const TermInfo* row) noexcept


# About how many of a list's spans the reader would have to read.
cdef float missing_spans(const ListInfo* list, Stream lists, PageReader reader) noexcept


cdef inline TermInfo* row_of(TermStates states, int segment) noexcept:
    return states.terms + segment * states.query.term_count
