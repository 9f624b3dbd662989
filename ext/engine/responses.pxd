# The page that a request cuts from an answer, as a Result and as JSON.

from libc.stdint cimport uint64_t

from searchnode.native.cache.cached_lists cimport SegmentCaches
from searchnode.native.cache.result_cache cimport Answer
from searchnode.native.engine.evaluator cimport Evaluator
from searchnode.native.engine.request cimport Request


# Without `took_ms`. For an inline request it is None if the documents are long or slow.
cdef object result_of(
    Answer answer, Request request, bint as_json, SegmentCaches caches, Evaluator evaluator
)
# That of the request's rendered response in the result cache.
cdef bytes response_key(Answer answer, Request request)
# A Result's JSON, with a gap for the time that `with_time` fills.
cpdef bytes render(result)
cpdef bytes with_time(bytes rendered, uint64_t elapsed)
