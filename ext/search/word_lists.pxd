# The lists of a query's words in one segment, each the lists of its forms. It finds for a batch of
# ids which form of a word scores most in each.

from libc.stdint cimport int16_t, uint32_t, uint64_t

from searchnode.native.base.buffer cimport Buffer
from searchnode.native.postings.cursor cimport BATCH_ROOM
from searchnode.native.search.matcher cimport Matcher
from searchnode.native.search.query cimport Form
from searchnode.native.search.term_lists cimport TermLists
from searchnode.native.search.term_states cimport TermStates


cdef enum:
    NO_FORM = -1

cdef struct WordList:
    Form* forms
    int form_count
    bint is_counted
    float weight  # that of its commonest form
    double best  # with the bonus
    double needed  # A form that cannot score more is left out.
    uint64_t postings  # of the others
    # For each column of the batch: its best form, and that one's score without the bonus.
    int16_t* chosen
    float* scores


cdef class WordLists:
    cdef TermLists lists
    cdef Matcher matcher
    cdef WordList* words  # in the query's order
    cdef WordList** by_postings
    cdef int count, counted
    cdef WordList* field  # whose forms are whole text fields; or NULL. It is not among the others.
    cdef double best  # of all of those
    cdef Buffer word_memory, order_memory, column_memory
    cdef uint32_t held[BATCH_ROOM]
    cdef uint32_t taken[BATCH_ROOM]

    # Once for a query. It sets the weights of the forms' terms, and their bonuses.
    cdef int weigh(self, TermStates states) except -1
    # For each segment, once `lists` is open on it.
    cdef void open(self) noexcept nogil
    # Leaves out the forms with which the words together cannot score more than this.
    cdef void narrow(self, double threshold) noexcept nogil
    # Sets `chosen` for these ids' columns; and `scores`, or else any form will do.
    cdef int choose(
        self, WordList* word, const uint32_t* ids, const uint32_t* columns, int count, bint scores
    ) except -1 nogil

    cdef int find(self, const Form* form, const uint32_t* ids, int count) except -1 nogil


cdef inline bint is_read(TermLists lists, const WordList* word, const Form* form) noexcept nogil:
    return lists.lists[form.term].is_present and (
        <double>lists.lists[form.term].best + form.bonus > word.needed
    )


# With its bonus.
cdef inline double score_in(const WordList* word, uint32_t column) noexcept nogil:
    if word.chosen[column] == NO_FORM:
        return 0
    return <double>word.scores[column] + word.forms[word.chosen[column]].bonus
