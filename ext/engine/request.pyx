"""Reads a search's parameters."""

cimport cython

from searchnode.native.base.budget cimport budget_from
from searchnode.native.base.machine cimport nanoseconds

from searchnode.errors import QueryError
from searchnode.request import MODES, OPTIONS


cdef enum:
    DEEPEST_HIT = 10_000

cdef tuple option_names = tuple([each.name for each in OPTIONS])
cdef tuple option_defaults = tuple([each.default for each in OPTIONS])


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


def request_for(search):
    """Without a deadline."""
    return read_request(search, None, 0)


@cython.final
@cython.no_gc
cdef class Request(Window):
    def prepare(
        self, BaseSnapshot snapshot not None, tuple filters=(), tuple facets=(), list sort=None,
        bytes key=b"", bint explains=False, bint is_annotated=False, bint is_for_merging=False,
    ):
        """With the search's options, as query/options.py resolves them for this snapshot."""
        self.snapshot, self.filters, self.facets, self.sort = snapshot, filters, facets, sort
        self.options_key, self.is_for_merging = key, is_for_merging
        self.counts_all |= len(facets) > 0
        self.is_annotated = is_annotated
        if explains:
            self.explanation = {
                "cache": "result", "blocks_read": 0, "postings_decoded": 0, "lists": []
            }


cdef Request read_request(search, Budget budget, double seconds):
    cdef Request request = Request.__new__(Request)
    request.search, request.started = search, nanoseconds()
    request.budget = budget_from(request.started, seconds) if budget is None else budget
    request.budget.was_missed = False  # A batch has one for all its searches.
    if (mode := search.mode) != "all":
        if mode not in MODES:
            raise QueryError(f"mode is {str(mode)[:40]!r}; it must be {' or '.join(MODES)}.")
        request.is_any = True
    if not isinstance(q := search.q, str):
        raise QueryError(f"q must be text, not {type(q).__name__}.")
    request.text = q if type(q) is str else str.__str__(q)
    request.fields = fields = search.fields
    if fields is not None and not (
        isinstance(fields, (list, tuple)) and all([isinstance(name, str) for name in fields])
    ):
        raise QueryError("fields must be a list of field names.")
    request.start = whole_number("offset", search.offset)
    request.end = request.start + whole_number("k", search.k)
    if request.end > DEEPEST_HIT:
        check_page(search.k, search.offset)
    request.counts_all = search.count or request.start == request.end
    request.uses_caches = search.cache
    request.filters, request.facets, request.options_key = (), (), b""
    cdef Py_ssize_t i
    for i in range(len(option_names)):
        request.has_options |= getattr(search, option_names[i]) is not option_defaults[i]
    return request
