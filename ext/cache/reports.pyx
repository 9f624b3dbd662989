"""Tells the keeper how a plan went, and hands in the trace that it left."""

from libc.stdint cimport UINT32_MAX, uint64_t

from searchnode.native.cache.directory cimport Board, SightedTerm, SightedTrace, Sighting
from searchnode.native.search.conjunction cimport Conjunction
from searchnode.native.postings.lexicon cimport TermInfo
from searchnode.native.postings.lists cimport BITMAP
from searchnode.native.cache.list_chooser cimport Choice, Planner
from searchnode.native.cache.projections cimport Projections
from searchnode.native.postings.segments cimport SegmentView
from searchnode.native.cache.trace cimport RECORDED, Recording, TraceHead, encode_trace, length_of


cdef int report(
    Planner planner, Conjunction matches, const SegmentView* segment, const TermInfo* terms,
    uint64_t cost, uint64_t found, Projections projections,
) except -1 nogil:
    if projections is None:
        return 0
    planner.unreported += 1
    cdef const TraceHead* followed = planner.tracer.chosen
    if not planner.choice_count or planner.has_planned_pair:
        return 0
    if cost < projections.least_cost and not planner.projections_used:
        return 0
    if followed != NULL and not followed.count:
        return 0
    cdef bint has_pairs = terms[planner.choices[0].term].list.count >= projections.shortest_lead
    if not has_pairs and matches.recording.state != RECORDED:
        return 0

    cdef Sighting sighting
    sighting.segment = segment.id
    sighting.documents = segment.documents
    sighting.cost = min(cost, <uint64_t>UINT32_MAX)
    sighting.queries, planner.unreported = planner.unreported, 0
    sighting.matches = found
    sighting.followed = sighting.left = SightedTrace(0, 0)
    if followed != NULL:
        sighting.followed = SightedTrace(planner.tracer.terms, followed.count)
    sighting.trace_size = sighting.term_count = 0
    if has_pairs:
        add_terms(&sighting, planner, terms)
    if matches.recording.state == RECORDED:
        add_trace(&sighting, planner, &matches.recording, projections.board)
    projections.board.report(&sighting)
    return 0


cdef void add_terms(Sighting* sighting, Planner planner, const TermInfo* terms) noexcept nogil:
    # If the lead was empty, nothing else was opened.
    cdef bint was_run = planner.choices[planner.lead].list.count != 0
    cdef const Choice* choice
    cdef const TermInfo* term
    cdef int i
    sighting.term_count = planner.choice_count
    for i in range(planner.choice_count):
        choice = &planner.choices[i]
        term = &terms[choice.term]
        sighting.terms[i] = SightedTerm(
            term.number,
            term.list.count,
            term.list.size,
            choice.list.count,
            choice.list.size if was_run else 0,
            choice.projection if was_run or i == planner.lead else 0,
            term.list.kind == BITMAP,
            choice.is_implied,
        )


cdef int add_trace(
    Sighting* sighting, Planner planner, Recording* recording, Board board
) except -1 nogil:
    sighting.left = SightedTrace(recording.trace.terms, length_of(&recording.trace))
    encode_trace(recording, planner.tracer.key_of(recording.trace.terms))
    sighting.trace_size = recording.code.size
    sighting.trace_place = board.send(recording.code.data, recording.code.size)
    return 0
