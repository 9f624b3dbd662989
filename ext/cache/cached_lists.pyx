"""Puts cached blocks, static lists and projections in the place of a segment's own lists."""

cimport cython
from libc.stdint cimport UINT32_MAX

from searchnode.native.base.buffer cimport Slice, release, scratch
from searchnode.native.base.counters cimport (
    PROJECTION, SAMPLE_EVERY, end_lookup, observe, start_lookup,
)
from searchnode.native.base.machine cimport nanoseconds
from searchnode.native.cache.cost_model cimport cost_of
from searchnode.native.cache.directory cimport AccessRecord, AccessedTerm
from searchnode.native.cache.list_choice cimport (
    choose_projections, choose_static, mark_implied, pick_rarest,
)
from searchnode.native.cache.projections cimport Head, checked_head
from searchnode.native.cache.static_cache cimport Item, StaticCache, document_key, value_of
from searchnode.native.cache.union_cursor cimport Part, read_as_union
from searchnode.native.postings.cursor cimport lend_first_span
from searchnode.native.postings.lexicon cimport Lexicon, spans_of
from searchnode.native.postings.lists cimport BITMAP, SHORT, ListInfo, parse_descriptor
from searchnode.native.search.conjunction cimport Clause
from searchnode.native.store.block_cache cimport CachedReader
from searchnode.native.store.pages cimport Block, block_of
from searchnode.native.store.streams cimport BlockSource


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

    cdef void reset(self, bint uses_caches) noexcept:
        cdef const Level* level = &self.caches.counters.metrics.levels[<int>PROJECTION]
        self.uses_pairs, self.avoids_projections = uses_caches, not uses_caches
        self.queries += 1
        self.times_lookups = self.queries % SAMPLE_EVERY == 0 or (
            self.caches.counts_projections and not level.lookup.nanoseconds
        )

    cdef void count(self, int terms) noexcept:
        cdef Level* level = &self.caches.counters.metrics.levels[<int>PROJECTION]
        if self.caches.counts_projections and self.uses_pairs and terms > 1:
            level.hits += self.projections_used != 0
            level.misses += self.projections_used == 0
            if self.lookup_nanoseconds:
                observe(&level.lookup, self.lookup_nanoseconds)

    cdef int begin(self) except -1:
        ListSource.begin(self)
        self.static = self.caches.static
        self.projections = None if self.avoids_projections else self.caches.projections
        self.projections_used = self.lookup_nanoseconds = 0
        return 0

    cdef void end(self) noexcept:
        self.static = self.projections = None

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
        cdef const Choice* choice
        cdef Clause* clause
        cdef int i
        self.segment, self.terms = segment, terms
        self.cost_before = cost_of(&matches.context.work)
        self.choose(count)
        if not self.open_projections():
            return False
        for i in range(self.choices.count):
            spans += self.choices.of[i].list.span_count
        matches.reset(segment, count, spans)
        for i in range(count):
            self.add_clause(matches, i, count, weights[i])
        for i in range(self.choices.count):
            choice = &self.choices.of[i]
            clause = &matches.clauses[choice.term]
            clause.is_implied = choice.is_implied
            if choice.block != NULL and clause.cursor.list.span_count:
                lend_first_span(&clause.cursor, choice.block + choice.list.first_offset)
        return True

    cdef void watch(self, Conjunction matches, uint64_t found) noexcept:
        """Tells the builder how the conjunction went."""
        if self.projections is None or not self.choices.count or self.has_static_pair:
            return
        cdef uint64_t cost = cost_of(&matches.context.work) - self.cost_before
        if cost < self.projections.min_cost and not self.projections_used:
            return
        # If the lead was empty, nothing else was opened.
        cdef bint was_run = self.choices.of[self.choices.lead].list.count != 0
        cdef const Choice* choice
        cdef const TermInfo* term
        cdef AccessRecord access
        cdef int i
        access.segment, access.documents = self.segment.id, self.segment.documents
        access.cost, access.matches = min(cost, <uint64_t>UINT32_MAX), found
        access.term_count = self.choices.count
        for i in range(self.choices.count):
            choice = &self.choices.of[i]
            term = &self.terms[choice.term]
            access.terms[i] = AccessedTerm(
                term.number,
                term.list.count,
                term.list.size,
                choice.list.count,
                choice.list.size if was_run else 0,
                choice.projection if was_run or i == self.choices.lead else 0,
                term.list.kind == BITMAP,
                choice.is_implied,
            )
        self.projections.directory.report(&access)

    cdef int choose(self, int count) except -1:
        cdef Level* pairs = self.caches.pairs if self.uses_pairs else NULL
        self.choices.count, self.has_static_pair = 0, False
        if count < 2 or (self.projections is None and pairs == NULL):
            return 0
        pick_rarest(&self.choices, self.terms, count)
        cdef uint32_t shortest = self.choices.of[0].list.count
        cdef uint64_t started = nanoseconds() if self.times_lookups else 0
        if pairs != NULL:
            if (cache := self.static.get(self.segment.id)) is not None:
                self.has_static_pair = choose_static(&self.choices, self.terms, cache)
            pairs.hits += self.has_static_pair
            # Of the integrated cache, only a list that must be read elsewhere is a miss.
            pairs.misses += not self.has_static_pair and pairs != self.caches.lists
            end_lookup(pairs, started)
        if self.projections is not None and shortest >= self.projections.min_lead:
            started = nanoseconds() if started else 0
            choose_projections(&self.choices, self.terms, self.segment, self.projections)
            self.lookup_nanoseconds += nanoseconds() - started if started else 0
        elif not self.has_static_pair:
            self.choices.count = 0
        mark_implied(&self.choices)
        return 0

    cdef bint open_projections(self) except -1:
        """Returns False at the first that is empty, which the lead is likeliest to be."""
        cdef Choice* choice
        cdef int i
        for i in range(self.choices.count):
            choice = &self.choices.of[(self.choices.lead + i) % self.choices.count]
            if choice.projection and not choice.is_static:
                self.open_projection(choice)
            if choice.projection and not choice.list.count:
                partner = &self.terms[self.choices.of[choice.partner].term]
                self.note(self.segment, &self.terms[choice.term], &choice.list, partner)
                return False
        return True

    cdef int open_projection(self, Choice* choice) except -1:
        """Both sides of a mutual projection share one reading of its first block."""
        cdef const Choice* other = &self.choices.of[choice.partner]
        cdef uint32_t term = self.terms[choice.term].number
        cdef Block block = block_of(self.projections, choice.projection, 0)
        choice.block = other.block if other.projection == choice.projection else NULL
        if choice.block == NULL:
            self.reader.fetch(&block, 1, 1.0 / (choice.list.count + 1))
            choice.block = block.data
        cdef const Head* head = checked_head(
            choice.block, self.segment.id, term, self.terms[other.term].number
        )
        self.projections_used += 1
        choice.list.count = choice.list.size = 0
        if head.descriptor_size:
            parse_descriptor(Slice(choice.block + sizeof(Head), head.descriptor_size), &choice.list)
            choice.list.first_block = choice.projection
            choice.list.first_offset = sizeof(Head) + head.descriptor_size
            choice.list.skips_frequencies = head.term != term
        return 0

    cdef int add_clause(self, Conjunction matches, int term, int count, float weight) except -1:
        cdef const ListInfo* list = &self.terms[term].list
        cdef const TermInfo* partner = NULL
        cdef int i
        for i in range(self.choices.count):
            if self.choices.of[i].term == term and self.choices.of[i].projection:
                list = &self.choices.of[i].list
                partner = &self.terms[self.choices.of[self.choices.of[i].partner].term]
        cdef BlockSource source = (<Lexicon>self.segment.lexicon).lists
        cdef Clause* clause = matches.add(
            source if partner == NULL else self.projections, list, weight
        )
        if list.parts != NULL:
            # Room for all, so that no later call moves these.
            scratch(&self.union_parts, 2 * count * sizeof(Part))
            read_as_union(&clause.cursor, <Part*>self.union_parts.data + 2 * term)
        return self.note(self.segment, &self.terms[term], list, partner)
