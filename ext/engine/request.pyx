"""Reads a search's parameters."""

cimport cython
from cpython.long cimport PyLong_AsLongAndOverflow
from libc.stdint cimport int64_t

from searchnode.native.base.budget cimport budget_from
from searchnode.native.base.machine cimport nanoseconds

from array import array
from types import MemberDescriptorType

from searchnode.errors import QueryError
from searchnode.request import OPTIONS, Search


cdef extern from "structmember.h":
    """
    #define member_offset(descriptor) (((PyMemberDescrObject *)(descriptor))->d_member->offset)
    """
    Py_ssize_t member_offset(object descriptor)

cdef enum:
    DEEPEST_HIT = 10_000
    # Resolving options takes about as long as a search, and an application sends few kinds.
    MAX_KNOWN_OPTIONS = 128
    LONGEST_KNOWN_OPTIONS = 500

cdef object search_type = Search
cdef Py_ssize_t Q = place_of("q"), K = place_of("k"), OFFSET = place_of("offset")
cdef Py_ssize_t FIELDS = place_of("fields"), COUNT = place_of("count")
cdef Py_ssize_t CACHE = place_of("cache"), MODE = place_of("mode")
cdef bytes option_places = array("q", [place_of(each.name) for each in OPTIONS]).tobytes()
cdef object unset = Search()


cdef Py_ssize_t place_of(str name) except -1:
    """A Search's fields are read where they lie, since `getattr` for each took 3% of a search."""
    if type(descriptor := vars(Search)[name]) is not MemberDescriptorType:
        raise TypeError(f"Search.{name} is no slot.")
    return member_offset(descriptor)


cdef inline void* slot(search, Py_ssize_t place) noexcept:
    return (<void**>(<char*><void*>search + place))[0]


cdef inline object field(search, Py_ssize_t place):
    cdef void* value = slot(search, place)
    return None if value == NULL else <object>value


cdef int whole_number(str name, object value) except -1:
    cdef int overflow = 0
    cdef long number = PyLong_AsLongAndOverflow(value, &overflow) if type(value) is int else -1
    if 0 <= number <= DEEPEST_HIT:
        return number
    is_whole = type(value) is int or (type(value) is not bool and hasattr(value, "__index__"))
    if not is_whole or value < 0:
        raise QueryError(f"{name} is {value!r}; it must be a whole number, 0 or more.")
    return min(value, DEEPEST_HIT + 1)


def check_page(k, offset):
    if whole_number("offset", offset) + whole_number("k", k) > DEEPEST_HIT:
        raise QueryError(
            f"offset + k is {offset + k}; the limit is {DEEPEST_HIT}.", "page_too_deep"
        )


def request_for(search, Budget budget=None):
    return read_request(search, budget, 0)


@cython.final
@cython.no_gc
cdef class Request(Window):
    def prepare(self, BaseSnapshot snapshot not None, options):
        self.take_options(snapshot, options)
        if options.explain:
            self.explanation = {
                "cache": "result", "blocks_read": 0, "postings_decoded": 0, "lists": []
            }
        elif options.is_reusable and (key := options_key(self.search)) is not None:
            if len(snapshot.known_options) >= MAX_KNOWN_OPTIONS:
                snapshot.known_options.clear()
            snapshot.known_options[key] = options

    def take_survey(self, survey):
        """A `Survey`, once it is prepared."""
        self.survey, self.expansions = survey, dict(survey.expansions)

    cdef int prepare_as_before(self, BaseSnapshot snapshot) except -1:
        if not (self.has_options or snapshot.has_defaults):
            self.snapshot = snapshot
        elif (options := snapshot.known_options.get(options_key(self.search))) is not None:
            self.take_options(snapshot, options)
        return 0

    cdef int take_options(self, BaseSnapshot snapshot, object options) except -1:
        self.snapshot, self.options, self.filters = snapshot, options, options.filters
        self.is_any, self.marks_key, self.expansions = options.is_any, options.marks_key, {}
        self.counts_all |= options.summaries is not None
        return 0


cdef tuple options_key(search):
    """None, if they are long, or of a type that might equal one with another meaning."""
    cdef const int64_t* places = <const int64_t*><const char*>option_places
    cdef list key = []
    cdef Py_ssize_t place
    cdef size_t i, size = 0, count = len(option_places) // sizeof(int64_t)
    for i in range(count + 1):
        place = places[i] if i < count else MODE
        if slot(search, place) == slot(unset, place):
            continue
        if type(value := field(search, place)) is list:
            value = tuple(<list>value)
        for each in <tuple>value if type(value) is tuple else (value,):
            if not (type(each) is str or type(value) is bool):
                return None
            size += 8 + (len(<str>each) if type(each) is str else 0)
        key += (i, value)
    return tuple(key) if size <= LONGEST_KNOWN_OPTIONS else None


cdef Request read_request(search, Budget budget, double seconds):
    if type(search) is not search_type:
        raise TypeError(f"A Search is needed, not {type(search).__name__}.")
    cdef Request request = Request.__new__(Request)
    request.search, request.started = search, nanoseconds()
    request.budget = budget_from(request.started, seconds) if budget is None else budget
    request.budget.was_missed = False  # A batch has one for all its searches.
    if (mode := field(search, MODE)) is not None and mode != "all":
        request.is_any = mode == "any"
        request.has_options = not request.is_any
    if not isinstance(q := field(search, Q), str):
        raise QueryError(f"q must be text, not {type(q).__name__}.")
    request.text = q if type(q) is str else str.__str__(q)
    request.fields = fields = field(search, FIELDS)
    if fields is not None and not (
        isinstance(fields, (list, tuple)) and all([isinstance(name, str) for name in fields])
    ):
        raise QueryError("fields must be a list of field names.")
    request.start = whole_number("offset", field(search, OFFSET))
    request.end = request.start + whole_number("k", field(search, K))
    if request.end > DEEPEST_HIT:
        check_page(search.k, search.offset)
    request.counts_all = field(search, COUNT) or request.start == request.end
    request.uses_caches = field(search, CACHE)
    request.filters, request.marks_key = (), b""
    cdef const int64_t* places = <const int64_t*><const char*>option_places
    cdef size_t i
    for i in range(len(option_places) // sizeof(int64_t)):
        request.has_options |= slot(search, places[i]) != slot(unset, places[i])
    return request
