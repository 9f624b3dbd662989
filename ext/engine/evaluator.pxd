# From a prepared request to its answer: `parse`, `look_up`, then `answer`. For one at a time.

from libc.stdint cimport int64_t

from searchnode.native.cache.result_cache cimport Answer
from searchnode.native.engine.parser cimport Parser
from searchnode.native.engine.request cimport Request
from searchnode.native.search.executor cimport Executor
from searchnode.native.search.list_source cimport ListSource
from searchnode.native.search.sorting cimport SortCollector


cdef class Evaluator:
    cdef Parser parser
    cdef Executor executor
    cdef ListSource source
    cdef Evaluator next_idle  # for its owner, which may keep a stack of them
    cdef dict corrections  # of the words that were last looked up; or None

    cdef int parse(self, Request request) except -1
    # The same for requests that have the same answer, whatever their page. After `parse`.
    cdef bytes key(self, Request request)
    # Returns about how many postings `answer` may have to look at.
    cdef int64_t look_up(self, Request request) except -1
    cdef Answer answer(self, Request request, int depth)
    # Without the filters, but with prefixes and typos expanded.
    cdef int parse_words(self, Request request) except -1
    # After that: those that a hit may have been found by, as the tokenizer makes them.
    cdef list marked_terms(self)

    # Of a query that was not parsed yet: its terms' frequencies, its expansions, the corrections to
    # suggest, and whether it may be tried as an id, and with fewer words.
    cdef tuple survey(self, Request request)
    cdef int expand(self, Request request) except -1
    cdef int look_up_again(self, Request request, tuple filters, int document) except -1
    cdef SortCollector run(self, Request request, int depth, tuple collectors)


# A new one, past every cache, after `parse_words`.
cdef Evaluator evaluator_for(Request request)
