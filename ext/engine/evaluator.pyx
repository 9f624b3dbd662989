"""Makes answers."""

cimport cython
from libc.stdint cimport uint64_t

from searchnode.native.cache.cost_model cimport QUERY_COST, cost_of
from searchnode.native.engine.snapshot cimport BaseSnapshot
from searchnode.native.search.collectors cimport FacetCollector, SortCollector
from searchnode.native.search.executor cimport SCORED_AT_ONCE
from searchnode.native.search.query cimport Query

import msgspec

from searchnode.native.search.collectors import commonest


@cython.final
cdef class Evaluator:
    def __init__(self, ListSource source not None):
        self.parser, self.executor, self.source = Parser(), Executor(source), source

    cdef int parse(self, Request request) except -1:
        cdef BaseSnapshot snapshot = request.snapshot
        return self.parser.parse(
            request.text, snapshot.tokenizer, request.is_any, request.filters,
            snapshot.has_positions,
        )

    cdef bytes key(self, Request request):
        cdef bytes key = self.parser.query.key()
        return b"\xff" + request.options_key + b"\xff" + key if request.options_key else key

    cdef int64_t look_up(self, Request request) except -1:
        cdef bint collects = request.sort is not None or len(request.facets)
        return self.executor.look_up(self.parser.query, request.snapshot, collects, request.budget)

    cdef Answer answer(self, Request request, int depth):
        cdef Executor executor = self.executor
        cdef SortCollector sort = SortCollector(request.sort, depth) if request.sort else None
        cdef tuple facets = tuple(map(FacetCollector, request.facets)) if request.facets else ()
        executor.run(depth, request.counts_all, sort, facets, request.budget)
        cdef Answer answer = Answer.__new__(Answer)
        answer.content = (<char*>executor.top.hits)[:8 * executor.top.hit_count]
        answer.cost = QUERY_COST + cost_of(&executor.context.work)
        answer.depth, answer.counts_all = depth, request.counts_all
        answer.total = max(executor.top.total, <uint64_t>executor.top.hit_count)
        answer.is_partial = executor.context.deadline.was_missed or request.budget.was_missed
        if facets:
            answer.facets = encode_facets(facets, request.is_for_merging)
        return answer


cdef bytes encode_facets(tuple collectors, bint is_for_merging):
    """For merging, a facet has all of its terms, and not the commonest values."""
    cdef FacetCollector each
    facets = {}
    for each in collectors:
        if is_for_merging:
            facets[each.field.name] = {term.decode(): count for term, count in each.counts.items()}
        else:
            facets[each.field.name] = commonest(each.field, each.counts)
    return msgspec.json.encode(facets)


def scored_terms(BaseSnapshot snapshot not None, str text not None):
    cdef Parser parser = Parser()
    parser.parse(text, snapshot.tokenizer, True, (), True)
    return terms_of(parser.query)


def term_scores(BaseSnapshot snapshot not None, str text not None, list documents not None):
    """Yields for each document the scores of the text's terms that it holds."""
    cdef Evaluator evaluator = Evaluator(ListSource(snapshot.reader()))
    cdef const float* scores = NULL
    cdef int column
    evaluator.parser.parse(text, snapshot.tokenizer, True, (), True)
    cdef list terms = terms_of(evaluator.parser.query)
    evaluator.executor.look_up(evaluator.parser.query, snapshot, False, None)
    for place in range(len(documents)):
        if terms and place % SCORED_AT_ONCE == 0:
            some = documents[place:place + SCORED_AT_ONCE]
            scores = evaluator.executor.term_scores(some)
        yield {terms[column]: scores[column] for column in range(len(terms)) if scores[column]}
        scores += len(terms)


cdef list terms_of(Query query):
    cdef int i
    return [
        query.terms[i].text.data[:query.terms[i].text.size].decode()
        for i in range(query.term_count)
        if query.terms[i].is_scored
    ]
