# The loop for a plain AND: BM25 over a conjunction's own cursors, with safe pruning.

from libc.stdint cimport uint32_t

from searchnode.native.base.buffer cimport Buffer
from searchnode.native.postings.cursor cimport BATCH_ROOM
from searchnode.native.search.conjunction cimport Conjunction
from searchnode.native.search.top_k cimport TopK


cdef class AndScorer:
    cdef Conjunction matches
    cdef Buffer score_memory
    cdef uint32_t frequencies[BATCH_ROOM]
    cdef uint32_t columns[BATCH_ROOM]
    cdef float partial_scores[BATCH_ROOM]
    cdef float norms[BATCH_ROOM]

    # Offers the matches that may be hits, and returns whether those were all. Clauses must have
    # been added in the terms' order, in which scores are summed. Their ids are appended to `seen`,
    # unless that is NULL.
    cdef bint rank(self, TopK* top, uint32_t base, bint counts_all, Buffer* seen) except -1 nogil

    cdef int score_batch(self, TopK* top, int count, uint32_t base, float threshold) except -1 nogil
