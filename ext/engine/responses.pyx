"""Makes results and responses."""

from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.string cimport memcpy

from searchnode.native.search.top_k cimport document_of

import msgspec

from searchnode.errors import QueryError
from searchnode.results import Result


cdef enum:
    # Of the stored documents on one page. The second takes about a millisecond to read.
    MAX_BYTES = 256 << 20
    MAX_INLINE_BYTES = 1 << 20

MAX_PAGE_BYTES = MAX_BYTES

cdef object encode_json = msgspec.json.Encoder().encode, new_result = Result
cdef object GAP = msgspec.Raw(b"\0")  # No JSON has that byte.


def page_too_large():
    message = f"The documents of this page take over {MAX_BYTES:,} bytes, the limit."
    return QueryError(message, "page_too_large")


cdef object result_of(
    Answer answer, Request request, bint as_json, SegmentCaches caches, PageReader reader
):
    cdef int i, count = max(min(request.end, len(answer.content) // 8) - request.start, 0)
    cdef const uint64_t* page = <const uint64_t*><const char*>answer.content + request.start
    cdef size_t max_bytes = MAX_INLINE_BYTES if request.is_inline else MAX_BYTES
    hits = [] if not count else request.snapshot.hit_objects(
        page, count, request.fields, as_json, max_bytes, caches, reader, request.budget
    )
    if request.is_inline and (hits is None or request.budget.was_missed):
        return None
    if hits is None:
        raise page_too_large()
    # This depends on the request alone, not on how much more a cached answer happens to know.
    cdef bint is_exact = request.counts_all or answer.total <= <uint64_t>request.end
    total = answer.total if is_exact else request.end + 1
    result = new_result(hits, total, is_exact and not answer.is_partial, 0)
    if answer.extras is not None:
        for name, value in msgspec.json.decode(answer.extras).items():
            setattr(result, name, value)
    if answer.is_partial or request.budget.was_missed:
        result.partial = True
    if request.is_annotated:
        result.explain = request.explanation
        request.documents = [document_of(page[i]) for i in range(len(hits))]
    return result


cdef bytes response_key(Answer answer, Request request):
    """No answer's key starts with a zero byte."""
    cdef int[4] numbers = [0, request.start, request.end, request.counts_all]
    cdef bytes fields = b"" if request.fields is None else ascii(list(request.fields)).encode()
    return b"".join(((<char*>numbers)[:sizeof(numbers)], fields, b"\0", answer.key))


cpdef bytes render(result):
    result.took_ms = GAP
    return encode_json(result)


cpdef bytes with_time(bytes rendered, uint64_t elapsed):
    cdef const char* text = rendered
    cdef Py_ssize_t gap = len(rendered) - 1
    while gap and text[gap]:
        gap -= 1
    cdef bytes time = encode_json(elapsed // 100 / 1e4)
    cdef Py_ssize_t rest = len(rendered) - gap - 1
    cdef bytes response = PyBytes_FromStringAndSize(NULL, gap + len(time) + rest)
    memcpy(<char*>response, text, gap)
    memcpy(<char*>response + gap, <const char*>time, len(time))
    memcpy(<char*>response + gap + len(time), text + gap + 1, rest)
    return response
