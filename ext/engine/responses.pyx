"""Makes results and responses."""

from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.stdint cimport SIZE_MAX
from libc.string cimport memcpy

from searchnode.native.engine.evaluator cimport evaluator_for
from searchnode.native.engine.page cimport Page, page_for
from searchnode.native.search.top_k cimport document_of

import msgspec

from searchnode.native.engine.page import MAX_PAGE_BYTES, page_too_large
from searchnode.results import Result


cdef size_t MAX_BYTES = MAX_PAGE_BYTES
cdef size_t MAX_INLINE_BYTES = 1 << 20  # of stored documents, which take about a millisecond

cdef object encode_json = msgspec.json.Encoder().encode, new_result = Result
cdef object GAP = msgspec.Raw(b"\0")  # No JSON has that byte.


def page_of(Request request not None, snapshot):
    """For a shard, which is asked for its hits by their ids. Marks need a prepared request."""
    cdef Page page = page_for(snapshot, request.fields, True, request.budget)
    if request.marks_key:
        page.add_marks(snapshot, request.options.given, evaluator_for(request).marked_terms())
    return page


cdef object result_of(
    Answer answer, Request request, bint as_json, SegmentCaches caches, Evaluator evaluator
):
    cdef int i, count = max(min(request.end, len(answer.content) // 8) - request.start, 0)
    cdef const uint64_t* found = <const uint64_t*><const char*>answer.content + request.start
    cdef size_t max_bytes = MAX_INLINE_BYTES if request.is_inline else MAX_BYTES
    cdef Page page = None
    if count and (request.fields is None or request.fields or request.marks_key):
        page = page_for(request.snapshot, request.fields, as_json, request.budget)
        max_bytes = max_bytes if page.has_fields or request.is_inline else SIZE_MAX
    if count and request.marks_key:
        evaluator.parse_words(request)
        page.add_marks(request.snapshot, request.options.given, evaluator.marked_terms())
    hits = [] if not count else request.snapshot.hit_objects(
        found, count, page, max_bytes, caches, evaluator.source.reader
    )
    for i in range(count if as_json and page is None else 0):
        request.budget.take(len(hits[i].id))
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
    if request.explanation is not None:
        result.explain = request.explanation
        request.documents = [document_of(found[i]) for i in range(len(hits))]
    return result


cdef bytes response_key(Answer answer, Request request):
    """No answer's key starts with a zero byte."""
    cdef int[4] numbers = [0, request.start, request.end, request.counts_all]
    cdef bytes fields = b"" if request.fields is None else ascii(list(request.fields)).encode()
    cdef bytes head = (<char*>numbers)[:sizeof(numbers)]
    return b"".join((head, fields, request.marks_key, b"\0", answer.key))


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
