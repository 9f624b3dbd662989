"""The statistics of a collection that lies in several indexes."""

from libc.stdint cimport UINT32_MAX, uint32_t, uint64_t

from searchnode.native.base.machine cimport hash_bytes
from searchnode.native.postings.lexicon cimport Lexicon, TermInfo


def document_frequencies(Lexicon lexicon not None, list lexicons not None):
    """For each term of one lexicon, four bytes: how many documents hold it in them all."""
    cdef TermInfo term, found
    cdef uint64_t hash, frequency
    cdef uint32_t number
    counts = bytearray(4 * lexicon.terms.count)
    for number in range(lexicon.terms.count):
        lexicon.term(number, &term)
        hash, frequency = hash_bytes(term.text.data, term.text.size), 0
        for other in lexicons:
            if (<Lexicon?>other).look_up(term.text, hash, &found):
                frequency += found.list.count
        (<uint32_t*><char*>counts)[number] = min(frequency, <uint64_t>UINT32_MAX)
    return counts
