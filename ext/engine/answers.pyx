"""Makes answers, and keeps planned ones on a shelf."""

from libc.stdint cimport uint8_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memcpy

from searchnode.native.cache.cost_model cimport QUERY_COST, cost_of
from searchnode.native.base.deadline cimport Deadline
from searchnode.native.search.executor cimport SCORED_AT_ONCE, LogicEvaluator
from searchnode.native.search.query cimport may_have_syntax
from searchnode.native.store.records cimport slice_of
from searchnode.native.cache.static_cache cimport BYTES, Item, value_of

from searchnode.native.cache.projections import ProjectionGoneError


cdef enum:
    # A query that may look at more postings releases the GIL, which costs a switch of threads if
    # another waits.
    LONGEST_WITH_GIL = 50_000
    # With fewer, plain words are done too soon to be worth reading the clock.
    SHORTEST_WITH_DEADLINE = 4096

# The hits follow, and then any facets.
cdef struct ShelvedAnswer:
    uint32_t total
    uint16_t depth
    uint16_t hit_count
    uint8_t counts_all
    uint8_t is_result

SHELVED_SIZE = sizeof(ShelvedAnswer)


cdef int read_query(Evaluator evaluator, SegmentSet snapshot, q, extras, plan) except -1:
    cdef str text = q if type(q) is str else str.__str__(q)
    cdef bint may_be_plain = not may_have_syntax(text) and extras is None
    evaluator.plan = None if may_be_plain else plan(snapshot, text, extras)
    if evaluator.plan is None:
        evaluator.query.parse(text, snapshot.tokenizer)
    return 0


cdef int64_t look_up(Evaluator evaluator, SegmentSet snapshot) except -1:
    if evaluator.plan is None:
        return evaluator.look_up(snapshot)
    evaluator.logic = evaluator.logic or LogicEvaluator(evaluator.cache)
    return (<LogicEvaluator>evaluator.logic).look_up(snapshot, evaluator.plan)


cdef Answer evaluate(
    Evaluator evaluator, SegmentSet snapshot, int64_t postings, int depth, bint counts_all,
    Projections projections, Budget budget,
):
    cdef Answer answer = Answer.__new__(Answer)
    evaluator.matches.deadline = Deadline(NULL, False)
    if postings >= SHORTEST_WITH_DEADLINE or evaluator.plan is not None:
        evaluator.matches.deadline.at = &budget.deadline
    try:
        answer.facets = run(evaluator, snapshot, postings, depth, counts_all, projections, budget)
    except ProjectionGoneError:
        answer.facets = run(evaluator, snapshot, postings, depth, counts_all, None, budget)
    answer.content = (<char*>evaluator.top.hits)[:8 * evaluator.top.hit_count]
    answer.cost = QUERY_COST + cost_of(&evaluator.matches.work)
    answer.depth = depth
    answer.total = max(evaluator.top.total, <uint64_t>evaluator.top.hit_count)
    answer.counts_all = counts_all
    answer.is_partial = evaluator.matches.deadline.was_missed or budget.was_missed
    return answer


cdef inline object run(
    Evaluator evaluator, SegmentSet snapshot, int64_t postings, int depth, bint counts_all,
    Projections projections, Budget budget,
):
    """Returns the facets."""
    if evaluator.plan is not None:
        return (<LogicEvaluator>evaluator.logic).run(
            evaluator, snapshot, depth, counts_all, projections, budget
        )
    if postings <= LONGEST_WITH_GIL:
        evaluator.run(snapshot, depth, counts_all, projections)
        return None
    with nogil:
        evaluator.run(snapshot, depth, counts_all, projections)
    return None


cdef bint shelve(Shelf shelf, Answer answer, bint is_result) except -1:
    cdef bytes rest = answer.content + (answer.facets or b"")
    cdef ShelvedAnswer* head = <ShelvedAnswer*>shelf.add(
        slice_of(answer.key), BYTES, sizeof(ShelvedAnswer) + len(rest)
    )
    if head == NULL:
        return False
    head[0] = ShelvedAnswer(
        answer.total, answer.depth, len(answer.content) // 8, answer.counts_all, is_result
    )
    memcpy(head + 1, <const char*>rest, len(rest))
    return True


cdef Answer shelved(Shelf shelf, bytes key, bint* is_result):
    cdef const Item* item = shelf.find(slice_of(key))
    if item == NULL:
        return None
    cdef const ShelvedAnswer* head = <const ShelvedAnswer*>value_of(item)
    cdef const char* rest = <const char*>(head + 1)
    cdef Answer answer = Answer.__new__(Answer)
    answer.key, answer.content = key, rest[:8 * head.hit_count]
    answer.facets = rest[8 * head.hit_count:item.size - sizeof(ShelvedAnswer)] or None
    answer.total, answer.depth, answer.counts_all = head.total, head.depth, head.counts_all
    is_result[0] = head.is_result
    return answer


def term_scores(cache, SegmentSet snapshot, list documents, plan):
    """Yields for each document the scores of the scored terms that it holds."""
    cdef LogicEvaluator logic = LogicEvaluator(cache)
    cdef const float* scores
    cdef list terms = plan.scored_terms()
    cdef int column
    logic.look_up(snapshot, plan)
    for place in range(len(documents)):
        if place % SCORED_AT_ONCE == 0:
            scores = logic.term_scores(snapshot, documents[place:place + SCORED_AT_ONCE])
        shares = {}
        for column in range(logic.scored_count):
            if scores[column]:
                shares[terms[column]] = scores[column]
        scores += logic.scored_count
        yield shares
