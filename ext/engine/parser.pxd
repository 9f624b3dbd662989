# The one parser. People type words, "a phrase", -word, a OR b and title:word. Whatever is none of
# these is words, so no text is a syntax error.

from searchnode.native.base.buffer cimport Buffer
from searchnode.native.engine.request cimport Request
from searchnode.native.engine.snapshot cimport BaseSnapshot
from searchnode.native.engine.words cimport Words
from searchnode.native.search.query cimport Kind, Query


# A word, or what is between two quotes.
cdef struct TextPart:
    int start, end
    int name_start  # of the text field before it; without one, `start`
    bint is_phrase, is_excluded, is_or


cdef class Parser:
    # The outcome. If there are words, the query lacks their forms until they `fill` it.
    cdef Query query
    cdef Words words  # or None

    cdef Request request
    cdef BaseSnapshot snapshot
    cdef Buffer part_memory
    cdef const TextPart* parts
    cdef int part_count
    cdef bint needs_words, keeps_stop_words, dropped_stop_words

    # A filter is a term; a range, as query.pxd has it; or a list of an operator and its filters.
    cdef int parse(self, Request request, tuple filters) except -1
    # For the one document with this number, if it passes the filters.
    cdef int parse_document(self, int document, tuple filters) except -1
    # Whether the text that was parsed is to be tried as a document's id, if it finds nothing.
    cdef bint may_be_an_id(self, Request request) except -1
    # The text without its exclusions.
    cdef str wanted_text(self, str text)

    cdef int split(self, str text) except -1
    cdef int take_name(self, str text, TextPart* part) except -1
    cdef int build(self, tuple filters, bint has_words) except -1
    cdef int add(self, Kind kind, int parent, int first, int last) except -1
    cdef int drop_tags(self, size_t start, bint is_phrase) except -1
    cdef int add_filter(self, int parent, object filter) except -1
    cdef int check_size(self) except -1
