"""The statistics of a collection that lies in several indexes."""

from libc.stdint cimport UINT32_MAX, uint32_t

from searchnode.native.base.buffer cimport Slice
from searchnode.native.base.machine cimport compare_bytes
from searchnode.native.postings.lexicon cimport Lexicon, TermWalk
from searchnode.native.store.pages cimport PageReader


def document_frequencies(Lexicon lexicon not None, list lexicons not None):
    """For each term of one lexicon, four bytes: how many documents hold it in them all."""
    cdef TermWalk other, own = lexicon.walk(PageReader(is_sequential=True))
    cdef uint32_t number
    cdef uint32_t* frequency
    cdef Slice text
    cdef int order
    counts = bytearray(4 * lexicon.term_count)
    for each in lexicons:
        other, number = (<Lexicon?>each).walk(PageReader(is_sequential=True)), 0
        for other_number in range(other.lexicon.term_count):
            other.seek(other_number)
            text, order = other.term.text, -1
            while number < lexicon.term_count and order < 0:
                own.seek(number)
                order = compare_bytes(own.term.text.data, own.term.text.size, text.data, text.size)
                number += order <= 0
            if order == 0:
                frequency = <uint32_t*><char*>counts + number - 1
                frequency[0] += min(other.term.list.count, UINT32_MAX - frequency[0])
    return counts
