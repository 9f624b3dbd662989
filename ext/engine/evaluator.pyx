"""Makes answers."""

cimport cython
from libc.stdint cimport uint64_t

from searchnode.native.cache.cost_model cimport QUERY_COST, cost_of
from searchnode.native.engine.expander cimport Expander
from searchnode.native.postings.frequencies cimport document_frequency
from searchnode.native.search.collectors cimport MatchCollector
from searchnode.native.search.query cimport WHOLE_FIELD, Form, Node, Query
from searchnode.native.search.top_k cimport TopK
from searchnode.native.store.pages cimport PageReader

import msgspec


cdef enum:
    NO_DOCUMENT = -1


@cython.final
cdef class Evaluator:
    def __init__(self, ListSource source not None):
        self.parser, self.executor, self.source = Parser(), Executor(source), source

    cdef int parse(self, Request request) except -1:
        return self.parser.parse(request, request.filters)

    cdef bytes key(self, Request request):
        """What depends on more than the tree goes by the text. No UTF-8 has the first bytes."""
        cdef bytes key = self.parser.query.key()
        if self.parser.query.has_words or self.parser.may_be_an_id(request):
            text = request.text.encode(errors="surrogatepass")
            key = b"%c%b\xff%b" % (0xFD + request.is_any, text, key)
        if request.options is not None and request.options.key:
            return b"\xff%b\xff%b" % (request.options.key, key)
        return key

    cdef int64_t look_up(self, Request request) except -1:
        cdef bint collects = request.options is not None and request.options.collects
        self.corrections = None
        if self.parser.query.has_words:
            self.expand(request)
        self.executor.states.given_frequencies = frequencies_for(request)
        return self.executor.look_up(self.parser.query, request.snapshot, collects, request.budget)

    cdef tuple survey(self, Request request):
        cdef Query query = self.parser.query
        cdef dict frequencies = {}
        cdef int term
        self.corrections = None
        self.parse_words(request)
        for term in range(query.term_count):
            frequencies[text_of(query, term)] = document_frequency(
                request.snapshot, self.source.reader, query.terms[term].text
            )
            self.source.reader.let_go()
        may_drop = query.has_words and query.needed_words > 1 and request.options.drops_words
        may_be_an_id = self.parser.may_be_an_id(request)
        return frequencies, request.expansions, self.corrections or {}, may_be_an_id, may_drop

    cdef Answer answer(self, Request request, int depth):
        """Where nothing matches, it tries the text as an id, and then fewer of the words.

        A shard cannot know that nothing matches, and tries what it is told to.
        """
        cdef Executor executor = self.executor
        cdef Query query = self.parser.query
        cdef int document = NO_DOCUMENT, missing = 0
        summaries = None if request.options is None else request.options.summaries
        passes = None if summaries is None else summaries.collectors()
        cdef tuple collectors = () if passes is None else passes[0][1]
        cdef bint may_drop = request.options is not None and request.options.drops_words
        cdef dict corrections = self.corrections
        if (survey := request.survey) is not None:
            missing, may_drop, corrections = survey.missing_words, survey.may_drop_words, None
            query.needed_words -= missing
        cdef SortCollector sort = self.run(request, depth, collectors)
        cdef Answer answer = Answer.__new__(Answer)
        if not executor.top.total and (
            self.parser.may_be_an_id(request) if survey is None else survey.is_id
        ):
            answer.cost += cost_of(&executor.context.work)
            executor.finish()
            document = request.snapshot.number_of(request.text.strip(), self.source.reader)
            self.look_up_again(request, request.filters, document)
            if document != NO_DOCUMENT:
                sort = self.run(request, depth, collectors)
        if may_drop and not executor.top.total and query.has_words and query.needed_words > 1:
            if most := executor.most_words(request.budget):
                missing, query.needed_words = query.needed_words - most, most
                sort = self.run(request, depth, collectors)

        cdef const TopK* top = &executor.top
        answer.content = (<char*>top.hits)[:8 * top.hit_count]
        answer.depth, answer.counts_all = depth, request.counts_all
        answer.total = max(top.total, <uint64_t>top.hit_count)
        answer.cost += QUERY_COST + cost_of(&executor.context.work)
        answer.is_partial = executor.context.deadline.was_missed or request.budget.was_missed
        if request.options is None:
            return answer

        for filters, collectors in passes[1:] if passes else ():
            self.look_up_again(request, filters, document)
            query.needed_words -= missing
            executor.run(0, True, None, collectors, request.budget)
            answer.cost += cost_of(&executor.context.work)
            answer.is_partial |= executor.context.deadline.was_missed or request.budget.was_missed
        extras = {} if summaries is None else summaries.of(passes)
        if sort is not None and sort.distinct is not None and request.options.is_for_merging:
            extras.setdefault("facets", {})[""] = {term.decode(): 1 for term in sort.groups}
        if corrections and answer.total and (check := request.options.may_suggest) is not None:
            corrections = {
                typed: word for typed, word in corrections.items()
                if check(word, not request.is_inline)
            }
        if corrections and answer.total:  # Else it would find nothing either.
            extras["suggestion"] = request.snapshot.respelt(request.text, corrections)
        if missing:
            extras["missing_words"] = missing
        answer.extras = msgspec.json.encode(extras) if extras else None
        return answer

    cdef int parse_words(self, Request request) except -1:
        self.parser.parse(request, ())
        return self.expand(request) if self.parser.query.has_words else 0

    cdef list marked_terms(self):
        cdef Query query = self.parser.query
        cdef const Form* form
        cdef const Node* leaf
        cdef int i
        terms = [i for i in range(query.tree_term_count) if query.terms[i].is_scored]
        for i in range(query.term_count - query.tree_term_count):
            form = &query.forms[i]
            terms += [form.term] * (form.role < WHOLE_FIELD)
            leaf = NULL if form.phrase == NULL else form.phrase.child
            while leaf != NULL:
                terms.append(leaf.number)
                leaf = leaf.sibling
        return [without_field(text_of(query, term)) for term in terms]

    cdef int expand(self, Request request) except -1:
        cdef Expander expander
        if request.options is not None:
            expander = Expander(self.parser.words, request, self.source.reader)
            expander.expand(self.parser.wanted_text(request.text))
            self.corrections = expander.corrections
        has_proximity = request.options is not None and request.options.proximity
        self.parser.words.fill(has_proximity and request.snapshot.has_positions)
        self.parser.words = None  # It would keep the snapshot open.
        return 0

    cdef int look_up_again(self, Request request, tuple filters, int document) except -1:
        self.executor.finish()
        self.source.forget_query()
        if document == NO_DOCUMENT:
            self.parser.parse(request, filters)
        else:
            self.parser.parse_document(document, filters)
        self.look_up(request)
        return 0

    cdef SortCollector run(self, Request request, int depth, tuple collectors):
        cdef SortCollector sort = None
        if request.options is not None and request.options.sort:
            options = request.options
            sort = SortCollector(options.sort, depth, options.distinct, request.counts_all)
        self.executor.run(depth, request.counts_all, sort, collectors, request.budget)
        return sort


cdef Evaluator evaluator_for(Request request):
    cdef Evaluator evaluator = Evaluator(ListSource(request.snapshot.reader()))
    evaluator.parse_words(request)
    return evaluator


cdef inline dict frequencies_for(Request request):
    return None if request.survey is None else request.survey.frequencies


cdef inline bytes text_of(Query query, int term):
    return query.terms[term].text.data[:query.terms[term].text.size]


cdef inline bytes without_field(bytes term):
    return term.split(b":", 2)[2] if term.startswith(b"=:") else term


def matches_of(Request request not None, PageReader reader not None, int document=NO_DOCUMENT):
    """By their segment's id, four bytes for each. A document stands in the place of the text."""
    cdef Evaluator evaluator = Evaluator(ListSource(reader))
    cdef MatchCollector collector = MatchCollector()
    try:
        evaluator.look_up_again(request, request.filters, document)
        evaluator.executor.run(0, True, None, (collector,), request.budget)
    finally:
        evaluator.executor.finish()
    return collector.matches


def score_parts(Request request not None):
    """Yields for each document on its page what its score is made of: terms, and bonuses."""
    cdef Evaluator evaluator = evaluator_for(request)
    cdef Query query = evaluator.parser.query
    evaluator.executor.states.given_frequencies = frequencies_for(request)
    evaluator.executor.look_up(query, request.snapshot, False, None)
    for document in request.documents:
        parts = {}
        if evaluator.executor.states.is_weighed:  # Else it was found by its id.
            parts = evaluator.executor.score_parts(document, request.budget)
        yield [
            (key if type(key) is str else text_of(query, key), score)
            for key, score in parts.items()
            if score
        ]
