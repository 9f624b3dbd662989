# Matches batches of candidates against the query tree, in two phases: first what is cheap enough
# to come before scoring, then the rest.

from libc.stdint cimport uint8_t, uint32_t, uint64_t

from searchnode.native.base.budget cimport Budget
from searchnode.native.base.buffer cimport Buffer
from searchnode.native.postings.lexicon cimport Lexicon
from searchnode.native.postings.segments cimport SegmentView
from searchnode.native.search.query cimport Node, Query
from searchnode.native.search.term_lists cimport TermLists


# A term of a phrase.
cdef struct PhraseTerm:
    int term
    int offset
    void* positions  # a PositionReader

# What a node needs in the segment at hand.
cdef struct NodeState:
    void* column  # a range's ColumnReader, with the values from `low` up to `high`
    uint32_t low, high  # For a document, `low` is its id, or one that is not in the segment.
    int first_term, term_count  # a phrase's, in `phrase_terms`, the rarest first


cdef class Matcher:
    cdef TermLists terms
    cdef Query query
    cdef const uint8_t* deleted
    cdef NodeState* states
    cdef Buffer state_memory, phrase_terms, ranks, starts
    cdef Buffer phases[2]  # the nodes to match in each
    cdef dict readers  # of positions, by term; and of columns, by the node's place
    cdef uint64_t positions_read  # since the last look at the clock

    # `terms` must be open on the segment. Then single nodes can be opened, or else the tree, where
    # a column that is not built in time raises TimeoutError.
    cdef int reset(self, Query query, const SegmentView* segment) except -1
    cdef int open(self, const SegmentView* segment, Budget budget) except -1
    # These two drop ids and return how many remain. Past the deadline the second drops all, since
    # a phrase that it left unread may be one that excludes.
    cdef int first_phase(self, uint32_t* ids, int count) except -1 nogil
    cdef int second_phase(self, uint32_t* ids, int count) except -1 nogil

    cdef int open_node(self, const Node* node, const SegmentView* segment, Budget budget) except -1
    cdef int open_phrase(self, const Node* node, Lexicon lexicon) except -1
    cdef int keep_all(self, const Buffer* nodes, uint32_t* ids, int count) except -1 nogil
    cdef int keep(self, const Node* node, uint32_t* ids, int count) except -1 nogil
    cdef int keep_any(self, const Node* node, uint32_t* ids, int count) except -1 nogil
    cdef int keep_phrases(self, const NodeState* state, uint32_t* ids, int count) except -1 nogil
    cdef bint is_out_of_time(self, uint32_t positions) noexcept nogil
    cdef bint has_phrase(
        self, const PhraseTerm* terms, int term_count, const uint32_t* ranks, int stride
    ) except -1 nogil


# Whether every candidate matches the node anyway.
cdef bint is_implied(Query query, const Node* node, bint is_led) noexcept
