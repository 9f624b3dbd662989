# The query tree. Use: `clear`, then `add` and `add_terms` for each node, then `finish`.
#
# A score is the sum of the scored terms that a document holds, whether or not the phrases or the
# alternatives that they are part of match.
#
# A query may have words instead, of which each scores by the best of its forms. It gets those
# after `finish`: `add_word`, then `add_form` for each of its forms, and at last `link_words`.

from libc.stdint cimport uint8_t, uint64_t

from searchnode.native.base.buffer cimport Buffer, Slice


cdef enum Kind:
    TERM
    RANGE
    AND  # without children, every document
    OR  # without children, none
    NOT  # of its one child
    PHRASE  # of terms
    WORD  # It is as an OR of its forms.
    DOCUMENT

cdef enum:
    ROOT = 0  # an AND, unless the query matches nothing
    NO_PARENT = -1  # for a word that the tree does not ask for

# What a form is to its word.
cdef enum Role:
    TYPED
    REPEATED  # It was typed as an earlier word too, and scores there.
    VARIANT  # another spelling, or a synonym
    COMPLETION
    # These two are of the field word, which is all of the query.
    WHOLE_FIELD
    FIELD_START

cdef struct Node:
    Kind kind
    int parent
    int number  # a term's place in `terms`, a range's in `ranges`, or a document's number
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

cdef struct Form:
    int term
    Role role
    int edits
    float bonus  # which the scorer sets
    const Node* phrase  # NULL; or a synonym of several words, of which the term is one
    Node leaf

cdef struct Word:
    int node
    int first, count  # of its forms
    bint is_counted  # among `needed_words`


cdef class Query:
    cdef Node* nodes
    cdef int node_count
    cdef QueryTerm* terms  # the tree's, distinct and in byte order; then one for each form
    cdef int term_count, tree_term_count, scored_count, required_count
    cdef int leaf_count  # of terms in the tree, with repeats
    cdef list ranges  # (a field's prefix, the lowest term, the first term beyond)
    cdef bint is_plain  # an AND of scored terms, and nothing else

    cdef bint has_words, has_typos, has_phrase_forms
    cdef bint has_field_word  # It is then the last.
    cdef Word* words
    cdef Form* forms
    cdef int word_count
    cdef int needed_words  # A match has so many of the counted ones.
    cdef Buffer pairs  # of words that should stand close, as two ints each
    cdef int pair_count
    cdef list form_texts

    cdef Buffer text  # terms, each followed by one byte that is in no term
    cdef size_t text_taken
    cdef Buffer node_memory, term_memory, word_memory, form_memory, scratch_memory

    cdef int clear(self) except -1
    # Returns the node's number. One that gets no children is as if it had not been added.
    cdef int add(self, Kind kind, int parent) except -1
    # Makes a child of each term that was appended to `text` since the last call.
    cdef int add_terms(self, int parent, uint8_t separator, bint is_scored) except -1
    cdef int add_run(self, int parent, bytes terms, uint8_t separator) except -1  # not scored
    cdef int add_range(self, int parent, tuple bounds) except -1
    # Without `lists_all`, a query with no scored term matches nothing.
    cdef int finish(self, bint lists_all) except -1
    # The same for queries with the same tree, and for no others. It never starts with a zero byte.
    cdef bytes key(self)

    cdef int add_word(self, int node, bint is_counted) except -1
    # `phrase` is a child of the word's node, or 0.
    cdef int add_form(self, bytes term, Role role, int edits, int phrase) except -1
    cdef void link_words(self) noexcept

    cdef int number_terms(self) except -1
    cdef void link_nodes(self) noexcept
    cdef void mark_required(self, const Node* node) noexcept


# Whether the required terms supply the candidates. Filters alone do so only where they would not
# replace a disjunction, which prunes.
cdef inline bint is_led_by_required(Query query) noexcept:
    cdef int i
    for i in range(0 if query.has_words else query.term_count):
        if query.terms[i].is_required and (query.terms[i].is_scored or not query.scored_count):
            return True
    return False
