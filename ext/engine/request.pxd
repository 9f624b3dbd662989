# A search's parameters, and the page that they cut from an answer.

from libc.stdint cimport uint64_t

from searchnode.native.base.budget cimport Budget
from searchnode.native.base.counters cimport Level
from searchnode.native.cache.result_cache cimport Answer
from searchnode.native.postings.segments cimport SegmentSet


cdef struct Request:
    int start
    int end
    bint counts_all
    bint uses_caches
    bint is_in_a_hurry
    uint64_t started
    void* budget  # a Budget, which the caller keeps alive
    bint was_hit
    void* explanation  # a dict to fill, or NULL
    Level* planned_documents  # where they are counted, or NULL


# Returns its budget: the one given, or else a new one of so many seconds.
cdef Budget read_request(
    Request* request, q, k, offset, fields, count, cache, extras, Budget budget, double seconds
)
# A Result, without `took_ms`. In a hurry it is None if the documents are long or slow.
cdef object result_of(Answer answer, SegmentSet snapshot, const Request* request, fields, as_json)
# A Result as a response, up to the value of `took_ms`. Not if partial or with facets.
cdef bytes render(result)
cdef bytes page_key(Answer answer, const Request* request, fields)


cdef inline bint serves(Answer answer, const Request* request) noexcept:
    if answer.total <= <uint64_t>answer.depth:
        return True
    return (request.end <= answer.depth or request.start == request.end) and (
        answer.counts_all or not request.counts_all
    )


# How many hits an answer needs for the request alone.
cdef inline int depth_of(const Request* request) noexcept:
    return request.end if request.end > request.start else 0
