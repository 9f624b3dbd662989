"""Unites posting lists without scoring them."""

from libc.string cimport memset

from searchnode.native.base.machine cimport trailing_zeros
from searchnode.native.postings.cursor cimport BATCH
from searchnode.native.postings.id_ranges cimport mark_between
from searchnode.native.search.context cimport must_stop
from searchnode.native.search.term_lists cimport TermList
from searchnode.native.simd.dispatch cimport NO_DOCUMENT, simd


cdef void start_union(
    ListUnion* united, TermLists lists, const int* terms, int count
) noexcept nogil:
    united.lists, united.terms, united.term_count = <void*>lists, terms, count
    united.next_window = united.word_count = united.words_done = 0


cdef int next_of_union(ListUnion* united, uint32_t* ids) except -1 nogil:
    cdef uint64_t word
    cdef int number, count = 0
    while count <= BATCH - 64 and (united.words_done < united.word_count or open_window(united)):
        number = united.words_done
        while number < united.word_count and count <= BATCH - 64:
            word = united.words[number]
            while word:
                ids[count] = united.window_start + 64 * number + trailing_zeros(word)
                word, count = word & (word - 1), count + 1
            number += 1
        united.words_done = number
    ids[count] = NO_DOCUMENT
    return count


cdef int64_t count_union(ListUnion* united, const uint8_t* deleted) except -1 nogil:
    cdef uint8_t* bits = <uint8_t*>united.words
    cdef size_t i, start, size
    cdef int64_t total = 0
    while open_window(united):
        start, size = united.window_start // 8, (united.next_window - united.window_start + 7) // 8
        for i in range(0 if deleted == NULL else size):
            bits[i] &= ~deleted[start + i]
        total += simd.count_bits(united.words, united.word_count)
    return total


cdef bint open_window(ListUnion* united) except -1 nogil:
    """The next that may have a document."""
    cdef uint32_t documents = (<TermLists>united.lists).documents
    cdef TermList* term
    cdef bint has_any = False
    cdef int i
    memset(united.words, 0, sizeof(united.words))
    while not has_any:
        if united.next_window >= documents or must_stop((<TermLists>united.lists).context):
            return False
        united.window_start = united.next_window
        united.next_window = min(united.window_start + 64 * UNION_WORDS, documents)
        for i in range(united.term_count):
            term = &(<TermLists>united.lists).lists[united.terms[i]]
            if term.is_present:
                has_any |= mark_between(
                    &term.cursor, united.window_start, united.next_window - 1, 0, united.words
                )
    united.word_count, united.words_done = (united.next_window - united.window_start + 63) // 64, 0
    return True
