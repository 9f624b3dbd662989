# The query tree. Use: `clear`, then `add` and `add_terms` for each node, then `finish`.
#
# A score is the sum of the scored terms that a document holds, whether or not the phrases or the
# alternatives that they are part of match.

from libc.stdint cimport uint8_t, uint64_t

from searchnode.native.base.buffer cimport Buffer, Slice


cdef enum Kind:
    TERM
    RANGE
    AND  # without children, every document
    OR  # without children, none
    NOT  # of its one child
    PHRASE  # of terms

cdef enum:
    ROOT = 0  # an AND, unless the query matches nothing

cdef struct Node:
    Kind kind
    int parent
    int number  # a term's place in `terms`, or a range's in `ranges`
    int offset  # of a term in its phrase
    bint has_phrase
    # Set by `finish`. Children are distinct and in one fixed order, with phrases last.
    Node* child
    Node* sibling

cdef struct QueryTerm:
    Slice text
    uint64_t hash
    int leaf  # a node that has it
    bint is_scored
    bint is_required  # Every match holds it.


cdef class Query:
    cdef Node* nodes
    cdef int node_count
    cdef QueryTerm* terms  # distinct, in byte order
    cdef int term_count, scored_count, required_count
    cdef int leaf_count  # of terms in the tree, with repeats
    cdef list ranges  # (a field's prefix, the lowest term, the first term beyond)
    cdef bint is_plain  # an AND of scored terms, and nothing else

    cdef Buffer text  # terms, each followed by one byte that is in no term
    cdef size_t text_taken
    cdef Buffer node_memory, term_memory, scratch_memory

    cdef int clear(self) except -1
    # Returns the node's number. One that gets no children is as if it had not been added.
    cdef int add(self, Kind kind, int parent) except -1
    # Makes a child of each term that was appended to `text` since the last call.
    cdef int add_terms(self, int parent, uint8_t separator, bint is_scored) except -1
    cdef int add_range(self, int parent, tuple bounds) except -1
    # Without `lists_all`, a query with no scored term matches nothing.
    cdef int finish(self, bint lists_all) except -1
    # The same for queries with the same tree, and for no others. It never starts with a zero byte.
    cdef bytes key(self)

    cdef int number_terms(self) except -1
    cdef void link_nodes(self) noexcept
    cdef void mark_required(self, const Node* node) noexcept


# Whether the required terms supply the candidates. Filters alone do so only where they would not
# replace a disjunction, which prunes.
cdef inline bint is_led_by_required(Query query) noexcept:
    cdef int i
    for i in range(query.term_count):
        if query.terms[i].is_required and (query.terms[i].is_scored or not query.scored_count):
            return True
    return False
