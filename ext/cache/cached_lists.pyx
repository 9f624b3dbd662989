"""Puts cached blocks, static lists and projections in the place of a segment's own lists."""

cimport cython
from libc.stdint cimport uint8_t

from searchnode.native.base.buffer cimport release, scratch
from searchnode.native.base.counters cimport (
    PROJECTION, SAMPLE_EVERY, end_lookup, observe, start_lookup,
)
from searchnode.native.base.machine cimport nanoseconds
from searchnode.native.base.parts cimport LISTS, PROJECTIONS, TERMS
from searchnode.native.cache.cost_model cimport cost_of
from searchnode.native.cache.list_choice cimport Choice, choose_static
from searchnode.native.cache.pair_plan cimport PairPlan
from searchnode.native.cache.static_cache cimport Item, StaticCache, document_key, value_of
from searchnode.native.cache.union_cursor cimport Part, read_as_union
from searchnode.native.postings.lexicon cimport Lexicon, list_to_read, spans_of
from searchnode.native.postings.lists cimport SHORT, ListInfo
from searchnode.native.search.conjunction cimport Clause
from searchnode.native.search.query cimport Query
from searchnode.native.store.block_cache cimport CachedReader


@cython.final
cdef class SegmentCaches:
    """`levels` are those of the cache plan."""

    def __init__(self, BlockCache blocks not None, Counters counters not None, levels=()):
        self.blocks, self.counters, self.static = blocks, counters, {}
        for name in levels:
            if name in ("intersection", "integrated"):
                self.pairs = counters.level_named(name)
            if name in ("list", "integrated"):
                self.lists = counters.level_named(name)
            if name == "document":
                self.documents = counters.level_named(name)

    cdef bytes document(self, const SegmentView* segment, uint32_t number):
        if self.documents == NULL:
            return None
        cdef uint64_t started = start_lookup(self.documents)
        cdef StaticCache cache = self.static.get(segment.id)
        cdef const Item* item = NULL
        if cache is not None:
            item = cache.find_number(document_key(number))
        self.documents.hits += item != NULL
        self.documents.misses += item == NULL
        end_lookup(self.documents, started)
        return None if item == NULL else value_of(item)[:item.size]


@cython.final
cdef class CachedLists(ListSource):
    def __init__(self, SegmentCaches caches not None):
        self.caches, self.reader = caches, CachedReader(caches.blocks)

    def __dealloc__(self):
        release(&self.union_parts)

    cdef void reset(self, bint uses_caches, list plans) noexcept:
        cdef const Level* level = &self.caches.counters.metrics.levels[<int>PROJECTION]
        self.uses_pairs, self.avoids_projections = uses_caches, not uses_caches
        self.plans, self.is_hit, self.lookup_nanoseconds = plans, False, 0
        cdef PairPlan plan
        if plans is not None:
            for plan in plans:
                plan.row = NULL
        self.queries += 1
        self.times_lookups = self.queries % SAMPLE_EVERY == 0 or (
            self.caches.counts_projections and not level.lookup.nanoseconds
        )

    cdef int count(self, int terms, const Work* work) except -1:
        cdef Level* level = &self.caches.counters.metrics.levels[<int>PROJECTION]
        cdef const uint32_t* requests = self.reader.requests
        cdef double reads = requests[<int>TERMS] + requests[<int>LISTS] + requests[<int>PROJECTIONS]
        if self.plans is not None and self.projections is not None:
            self.is_hit = self.projections.count(
                self.plans, cost_of(work) + self.reader.is_direct * reads * self.caches.read_price
            )
        if self.caches.counts_projections and self.uses_pairs and terms > 1:
            level.hits += self.is_hit
            level.misses += not self.is_hit
            if self.lookup_nanoseconds:
                observe(&level.lookup, self.lookup_nanoseconds)
        return 0

    cdef void avoid_projections(self) noexcept:
        if self.projections is not None:
            self.projections.forget(self.plans)
        self.avoids_projections = True

    cdef int begin(self) except -1:
        ListSource.begin(self)
        self.static = self.caches.static
        self.projections = None if self.avoids_projections else self.caches.projections
        return 0

    cdef void end(self) noexcept:
        self.static = self.projections = None

    cdef void forget_query(self) noexcept:
        """A plan is for one query's terms, and an inline request hands its plans on."""
        self.plans, self.avoids_projections = None, True

    cdef bint choose_stand_ins(
        self, Query query, const SegmentView* segment, TermInfo* terms, uint8_t* is_known,
        Conjunction spare,
    ) except -1:
        if self.projections is None:
            return True
        cdef uint64_t started = nanoseconds() if self.times_lookups else 0
        cdef PairPlan earlier, plan = None
        for earlier in self.plans or ():
            plan = earlier if earlier.segment == segment.id else plan
        if plan is None:
            plan = self.projections.plan(
                query, segment, terms, is_known, <CachedReader>self.reader,
                self.static.get(segment.id) if self.static else None,
            )
            self.lookup_nanoseconds += nanoseconds() - started if started else 0
            if plan is None:
                return True
            self.plans = self.plans or []
            self.plans.append(plan)
        if plan.row == NULL:
            plan.row, plan.is_known, plan.opened, plan.counted_lists = terms, is_known, 0, 0
        if self.projections.stand_in(
            plan, query, segment, <CachedReader>self.reader, spare, &self.list_bytes
        ):
            return True
        cdef int i
        for i in range(query.term_count):
            if is_known[i] and terms[i].stand_in != NULL and not terms[i].stand_in.count:
                self.note(segment, &terms[i], terms[i].stand_in, terms[i].partner)
                break
        return False

    cdef int substitute(self, const SegmentView* segment, TermInfo* terms, int count) except -1:
        cdef Level* level = self.caches.lists
        if level == NULL:
            return 0
        cdef uint64_t started = nanoseconds() if self.times_lookups else 0
        cdef StaticCache cache = self.static.get(segment.id)
        cdef bint is_hit
        cdef int i
        for i in range(count):
            if terms[i].list.kind != SHORT:
                is_hit = cache is not None and cache.substitute(&terms[i])
                level.hits += is_hit
                level.misses += not is_hit
        end_lookup(level, started)
        return 0

    cdef bint open_conjunction(
        self, Conjunction matches, const SegmentView* segment, const TermInfo* terms,
        const float* weights, int count,
    ) except -1:
        cdef size_t spans = spans_of(terms, count)
        cdef const TermInfo* partner
        cdef int i
        self.choose(segment, terms, count)
        cdef const Choice* lead = &self.choices.of[self.choices.lead]
        if self.choices.count and not lead.list.count:
            partner = &terms[self.choices.of[lead.partner].term]
            self.note(segment, &terms[lead.term], &lead.list, partner)
            return False
        matches.reset(segment, count, spans)
        for i in range(count):
            self.add_clause(matches, segment, terms, i, count, weights[i])
        return True

    cdef void choose(self, const SegmentView* segment, const TermInfo* terms, int count) noexcept:
        cdef Level* pairs = self.caches.pairs
        self.choices.count = 0
        if count < 2 or pairs == NULL or not self.uses_pairs:
            return
        cdef uint64_t started = nanoseconds() if self.times_lookups else 0
        if (cache := self.static.get(segment.id)) is not None:
            choose_static(&self.choices, terms, count, cache)
        pairs.hits += self.choices.count != 0
        # Of the integrated cache, only a list that must be read elsewhere is a miss.
        pairs.misses += not self.choices.count and pairs != self.caches.lists
        end_lookup(pairs, started)

    cdef int add_clause(
        self, Conjunction matches, const SegmentView* segment, const TermInfo* terms, int term,
        int count, float weight,
    ) except -1:
        cdef const TermInfo* info = &terms[term]
        cdef const ListInfo* list = list_to_read(info)
        cdef const TermInfo* partner = NULL
        if info.stand_in != NULL:
            partner = info.partner
        # Of two terms that read one projection, the second is implied by the first.
        cdef bint is_implied = partner != NULL and not self.choices.count and (
            list.skips_frequencies and partner.stand_in.source == list.source
        )
        cdef const Choice* choice
        cdef int i
        for i in range(self.choices.count):
            choice = &self.choices.of[i]
            if choice.term == term:
                is_implied = choice.is_implied
                if choice.partner >= 0:
                    list, partner = &choice.list, &terms[self.choices.of[choice.partner].term]
        cdef Clause* clause = matches.add((<Lexicon>segment.lexicon).lists, list, weight)
        clause.is_implied = is_implied
        if list.parts != NULL:
            # Room for all, so that no later call moves these.
            scratch(&self.union_parts, 2 * count * sizeof(Part))
            read_as_union(&clause.cursor, <Part*>self.union_parts.data + 2 * term)
        # Both read the same bytes.
        self.list_bytes -= list.size * (is_implied and list.source != NULL)
        return self.note(segment, info, list, partner)
