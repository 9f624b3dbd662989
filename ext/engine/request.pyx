"""Reads a search's parameters, and makes its page."""

from searchnode.native.base.budget cimport budget_from
from searchnode.native.base.machine cimport nanoseconds

import msgspec

from searchnode.errors import QueryError
from searchnode.results import Result


cdef enum:
    DEEPEST_HIT = 10_000
    # Of the stored documents on one page. The second takes about a millisecond to read.
    MAX_BYTES = 256 << 20
    MAX_BYTES_IN_A_HURRY = 1 << 20

MAX_PAGE_BYTES = MAX_BYTES

cdef object encode_json = msgspec.json.Encoder().encode


cdef int whole_number(str name, object value) except -1:
    is_whole = type(value) is int or (type(value) is not bool and hasattr(value, "__index__"))
    if not is_whole or value < 0:
        raise QueryError(f"{name} is {value!r}; it must be a whole number, 0 or more.")
    return min(value, DEEPEST_HIT + 1)


def check_page(k, offset):
    if whole_number("offset", offset) + whole_number("k", k) > DEEPEST_HIT:
        raise QueryError(
            f"offset + k is {offset + k}; the limit is {DEEPEST_HIT}.", "page_too_deep"
        )


def page_too_large():
    message = f"The documents of this page take over {MAX_BYTES:,} bytes, the limit."
    return QueryError(message, "page_too_large")


cdef Budget read_request(
    Request* request, q, k, offset, fields, count, cache, extras, Budget budget, double seconds
):
    request.started = nanoseconds()
    if budget is None:
        budget = budget_from(request.started, seconds)
    budget.was_missed = False  # A batch has one for all its searches.
    request.budget = <void*>budget
    if not isinstance(q, str):
        raise QueryError(f"q must be text, not {type(q).__name__}.")
    if fields is not None and not (
        isinstance(fields, (list, tuple)) and all([isinstance(name, str) for name in fields])
    ):
        raise QueryError("fields must be a list of field names.")
    request.start = whole_number("offset", offset)
    request.end = request.start + whole_number("k", k)
    if request.end > DEEPEST_HIT:
        check_page(k, offset)
    request.counts_all = count or request.start == request.end
    request.counts_all |= extras is not None and len(extras.facets) > 0
    request.explanation, request.planned_documents = NULL, NULL
    request.uses_caches = cache
    request.is_in_a_hurry = request.was_hit = False
    return budget


cdef object result_of(Answer answer, SegmentSet snapshot, const Request* request, fields, as_json):
    cdef int count = max(min(request.end, len(answer.content) // 8) - request.start, 0)
    cdef Budget budget = <Budget>request.budget
    hits = [] if not count else snapshot.hit_objects(
        <const uint64_t*><const char*>answer.content + request.start,
        count,
        fields,
        as_json,
        MAX_BYTES_IN_A_HURRY if request.is_in_a_hurry else MAX_BYTES,
        request.planned_documents,
        budget,
    )
    if request.is_in_a_hurry and (hits is None or budget.was_missed):
        return None
    if hits is None:
        raise page_too_large()
    # This depends on the request alone, not on how much more a cached answer happens to know.
    cdef bint is_exact = request.counts_all or answer.total <= <uint64_t>request.end
    result = Result(hits, answer.total if is_exact else request.end + 1, is_exact, 0)
    if answer.facets is not None:
        result.facets = msgspec.json.decode(answer.facets)
    if answer.is_partial:
        result.total_exact = False
    result.partial = answer.is_partial or budget.was_missed
    return result


cdef bytes render(result):
    cdef bytes body = encode_json(result)
    return body[:len(body) - len(b"0}")]


cdef bytes page_key(Answer answer, const Request* request, fields):
    """No answer's key holds a zero byte."""
    cdef int[3] numbers = [request.start, request.end, request.counts_all]
    cdef bytes key = answer.key + b"\0" + (<char*>numbers)[:sizeof(numbers)]
    return key if fields is None else key + ascii(list(fields)).encode()
