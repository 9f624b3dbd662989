"""Plans a query in one segment."""

cimport cython
from libc.stdint cimport UINT32_MAX, uint8_t, uint32_t, uint64_t

from searchnode.native.cache.directory cimport Head, Listing, pair_tag
from searchnode.native.base.buffer cimport Slice
from searchnode.native.search.conjunction cimport Clause
from searchnode.native.cache.cost_model cimport BITMAP_AS_LIST, TIME
from searchnode.native.postings.cursor cimport lend_first_span
from searchnode.native.cache.forecast cimport AFFINITY
from searchnode.native.postings.lexicon cimport Lexicon
from searchnode.native.postings.lists cimport BITMAP, SHORT, parse_descriptor
from searchnode.native.base.machine cimport nanoseconds, prefetch
from searchnode.native.cache.notes cimport describe_list, describe_trace, text_of
from searchnode.native.cache.projections cimport checked_head
from searchnode.native.cache.roster cimport Roster, roster_home, slots_of
from searchnode.native.postings.segments cimport shelf_of
from searchnode.native.cache.static_cache cimport Shelf
from searchnode.native.cache.trace cimport UNWANTED, WANTED, decode_trace
from searchnode.native.cache.tracer cimport Source


cdef uint32_t SHELVED = UINT32_MAX
# Expected, for a projection to be opened behind the lead. On both TREC logs fewest blocks are read
# from 0.1 to 0.5.
cdef float MIN_CANDIDATES = 0.1


@cython.final
cdef class Planner:
    def __init__(self, BlockCache cache not None):
        self.cache = cache
        self.tracer = Tracer(cache)

    cdef int reset(self) except -1 nogil:
        self.list_bytes = self.projections_used = self.lookup_nanoseconds = 0
        self.planned_lists = self.planned_pairs = Tally(0, 0, 0)
        if self.notes is not None:
            with gil:
                self.notes.clear()
        return 0

    cdef void use_shelf(
        self, const SegmentView* segment, TermInfo* terms, int count
    ) noexcept nogil:
        if not self.uses_planned_lists:
            return
        cdef void* shelf = shelf_of(segment)
        cdef uint64_t started = nanoseconds() if self.times_lookups else 0
        cdef int i
        for i in range(count):
            if terms[i].list.kind == SHORT:
                continue
            if shelf != NULL and (<Shelf>shelf).substitute(&terms[i]):
                self.planned_lists.hits += 1
            else:
                self.planned_lists.misses += 1
        if started:
            self.planned_lists.nanoseconds += nanoseconds() - started

    cdef bint plan(
        self, Conjunction matches, const SegmentView* segment, const float* norms,
        const TermInfo* terms, const float* weights, int count, Projections projections,
    ) except -1 nogil:
        cdef int i, j
        matches.recording.state = UNWANTED
        cdef bint may_trace = self.choose_sources(segment, terms, count, projections)
        if self.tracer.chosen != NULL and not self.tracer.chosen.count:
            return False
        self.mark_implied()

        cdef size_t spans = 0
        cdef const TermInfo* partner
        for i in range(self.choice_count):
            # The lead first, since it may be empty.
            j = (self.lead + i) % self.choice_count
            if self.choices[j].projection:
                if self.choices[j].projection != SHELVED:
                    self.open_projection(&self.choices[j], segment.id, terms, projections)
                    self.projections_used += 1
                if not self.choices[j].list.count:
                    partner = &terms[self.choices[self.choices[j].partner].term]
                    self.note_list(
                        segment, &terms[self.choices[j].term], &self.choices[j].list, partner
                    )
                    return False
                spans += self.choices[j].list.span_count
        for i in range(count):
            spans += terms[i].list.span_count

        cdef const ListInfo* list
        cdef void* source
        cdef Clause* clause
        matches.reset((<Lexicon>segment.lexicon).format, segment.deleted, norms, count, spans)
        for i in range(count):
            list, source = &terms[i].list, <void*>(<Lexicon>segment.lexicon).blocks
            partner = NULL
            for j in range(self.choice_count):
                if self.choices[j].term == i and self.choices[j].projection:
                    list, source = &self.choices[j].list, <void*>projections
                    partner = &terms[self.choices[self.choices[j].partner].term]
            matches.add(
                (<Lexicon>segment.lexicon).format, source, list, weights[i], segment.bound_scale
            )
            self.note_list(segment, &terms[i], list, partner)
        for j in range(self.choice_count):
            clause = &matches.clauses[self.choices[j].term]
            clause.is_implied = self.choices[j].is_implied
            clause.covers = covered_by(&self.choices[j], j)
            i = self.choices[j].partner
            if self.choices[j].projection and self.choices[i].partner == j and (
                self.choices[i].projection == self.choices[j].projection
            ):
                clause.twin = &matches.clauses[self.choices[i].term]
            if self.choices[j].block != NULL and clause.cursor.list.span_count:
                lend_first_span(&clause.cursor, self.choices[j].block)
        if self.tracer.chosen != NULL:
            decode_trace(self.tracer.chosen, &matches.followed)
            matches.followed.terms = self.tracer.terms
            matches.work.postings += self.tracer.chosen.count
            matches.work.blocks += 1
        if may_trace:
            matches.recording.state = WANTED
        return True

    cdef bint choose_sources(
        self, const SegmentView* segment, const TermInfo* terms, int count, Projections projections
    ) except -1 nogil:
        """Returns whether the query should leave a trace."""
        cdef bint seeks_projections = False, seeks_traces = False
        self.choice_count, self.has_planned_pair, self.tracer.chosen = 0, False, NULL
        if count < 2 or (projections is None and not self.uses_planned_pairs):
            return False
        self.pick_rarest(terms, count)
        cdef uint32_t shortest = self.choices[0].list.count
        if projections is not None:
            seeks_projections = shortest >= projections.shortest_lead
            # A trace is a block to read, and a plan's lists are none.
            seeks_traces = shortest >= projections.shortest_traced_lead and not (
                is_held(&self.choices[0].list) and is_held(&self.choices[1].list)
            )
        if self.uses_planned_pairs:
            self.has_planned_pair = self.choose_planned(segment, terms)
        if not (seeks_projections or seeks_traces):
            self.choice_count *= self.has_planned_pair
            return False

        cdef uint64_t started = nanoseconds() if self.times_lookups else 0
        if seeks_projections:
            self.choose(segment, terms, projections.board)
            if projections.benefit == TIME:
                self.keep_time_savers(segment.documents, terms, projections.always_taken)
        if seeks_traces:
            self.choose_trace(segment, terms, projections)
        if started:
            self.lookup_nanoseconds += nanoseconds() - started
        shortest = self.choices[self.lead].list.count
        if self.tracer.chosen != NULL:
            shortest = self.tracer.chosen.count
        return seeks_traces and not self.has_planned_pair and (
            shortest >= projections.shortest_traced_lead
        )

    cdef inline int note_list(
        self, const SegmentView* segment, const TermInfo* term, const ListInfo* projection,
        const TermInfo* partner,
    ) except -1 nogil:
        cdef const ListInfo* list = &term.list if projection == NULL else projection
        self.list_bytes += list.size
        if self.notes is not None and term.list.count:
            with gil:
                self.notes.append(describe_list(segment, term, list, partner))
        return 0

    cdef int note_reads(self, Conjunction matches) except -1 nogil:
        cdef int i, count = matches.clause_count
        if self.notes is not None:
            with gil:
                for i in range(count):
                    note = self.notes[len(self.notes) - count + i]
                    note["blocks_read"] = matches.clauses[i].cursor.blocks_read
        return 0

    cdef void pick_rarest(self, const TermInfo* terms, int count) noexcept nogil:
        cdef int term, place
        self.lead = 0
        for term in range(count):
            place = self.choice_count
            self.choice_count = min(place + 1, <int>PAIRED_TERMS)
            while place and terms[term].list.count < self.choices[place - 1].list.count:
                if place < PAIRED_TERMS:
                    self.choices[place] = self.choices[place - 1]
                place -= 1
            if place < PAIRED_TERMS:
                self.choices[place].term = term
                self.choices[place].projection = 0
                self.choices[place].block = NULL
                self.choices[place].is_implied = False
                self.choices[place].list = terms[term].list

    cdef void choose(
        self, const SegmentView* segment, const TermInfo* terms, Board board
    ) noexcept nogil:
        """Gives each term its shortest projection. Until one is opened only its count is known."""
        cdef uint32_t numbers[PAIRED_TERMS]
        cdef uint32_t tags[PAIRED_TERMS][PAIRED_TERMS]
        cdef const Roster* roster = board.roster_of(segment.id)
        cdef Listing listing
        cdef int a, b
        for a in range(self.choice_count):
            numbers[a] = terms[self.choices[a].term].number
            for b in range(a):
                tags[a][b] = pair_tag(segment.id, numbers[a], numbers[b])
                prefetch(board.home(tags[a][b]))
                if roster != NULL:
                    prefetch(slots_of(roster) + roster_home(roster, tags[a][b]))
        for a in range(self.choice_count):
            for b in range(a):
                listing = board.look_up(roster, tags[a][b])
                consider(&self.choices[a], b, &listing, numbers[a] > numbers[b])
                consider(&self.choices[b], a, &listing, numbers[b] > numbers[a])
        self.find_lead()

    cdef bint choose_planned(
        self, const SegmentView* segment, const TermInfo* terms
    ) noexcept nogil:
        """S4 of Feuerstein and Tolosa: every pair is tried, and each term takes its shortest."""
        cdef void* shelf = shelf_of(segment)
        cdef uint64_t started = nanoseconds() if self.times_lookups else 0
        cdef ListInfo pair
        cdef bint is_found = False
        cdef uint32_t term, partner
        cdef int a, b
        for a in range(self.choice_count if shelf != NULL else 0):
            for b in range(a):
                term = terms[self.choices[a].term].number
                partner = terms[self.choices[b].term].number
                if (<Shelf>shelf).find_pair(term, partner, &pair):
                    is_found = True
                    consider_planned(&self.choices[a], b, &pair)
                    pair.skips_frequencies = not pair.skips_frequencies
                    consider_planned(&self.choices[b], a, &pair)
        self.find_lead()
        self.planned_pairs.hits += is_found
        self.planned_pairs.misses += not is_found
        if started:
            self.planned_pairs.nanoseconds += nanoseconds() - started
        return is_found

    cdef void find_lead(self) noexcept nogil:
        cdef int i
        self.lead = 0
        for i in range(1, self.choice_count):
            if self.choices[i].list.count < self.choices[self.lead].list.count:
                self.lead = i

    cdef void keep_time_savers(
        self, uint32_t documents, const TermInfo* terms, uint32_t always_taken
    ) noexcept nogil:
        """A bitmap is faster to probe than any projection, and to AND than a long one. And a
        projection is read at once, but a list only if some candidate gets that far."""
        cdef Choice* lead = &self.choices[self.lead]
        cdef bint lead_pays = lead.projection and (
            terms[self.choices[0].term].list.kind != BITMAP
            or lead.list.count < documents // BITMAP_AS_LIST
        )
        cdef const ListInfo* own
        cdef Choice* choice
        cdef float candidates = lead.list.count
        cdef bint is_open
        cdef int i
        for i in range(self.choice_count):
            choice = &self.choices[i]
            own = &terms[choice.term].list
            if choice.projection == SHELVED or lead_pays and (i == self.lead or i == lead.partner):
                continue
            is_open = choice.projection and choice.partner < i and (
                self.choices[choice.partner].projection == choice.projection
            )
            if own.held_spans != NULL or choice.list.count >= always_taken and (
                own.kind == BITMAP or choice.list.count > own.count // 2
            ) or candidates < MIN_CANDIDATES and i != self.lead and not is_open:
                choice.projection = 0
                choice.list = own[0]
            if i != self.lead and not is_open:
                candidates *= min(<float>AFFINITY * choice.list.count / documents, <float>1)

    cdef int choose_trace(
        self, const SegmentView* segment, const TermInfo* terms, Projections projections
    ) except -1 nogil:
        cdef const Choice* choice
        cdef Source* source
        cdef int i
        self.tracer.segment, self.tracer.documents = segment.id, segment.documents
        self.tracer.count, self.tracer.lead = self.choice_count, self.lead
        for i in range(self.choice_count):
            choice = &self.choices[i]
            source = &self.tracer.sources[i]
            source.term, source.covers = terms[choice.term].number, covered_by(choice, i)
            source.shape.count = choice.list.count
            source.shape.is_bitmap = not choice.projection and choice.list.kind == BITMAP
        self.tracer.choose(projections.traces)
        if self.tracer.chosen == NULL:
            return 0
        for i in range(self.choice_count):
            self.choices[i].is_implied = self.tracer.terms >> i & 1
        self.projections_used += 1
        self.list_bytes += self.tracer.chosen.size
        if self.notes is not None:
            with gil:
                texts = []
                for i in range(self.choice_count):
                    if self.choices[i].is_implied:
                        texts.append(text_of(&terms[self.choices[i].term]))
                self.notes.append(describe_trace(segment, texts, self.tracer.chosen))
        return 0

    cdef void mark_implied(self) noexcept nogil:
        """The lead goes first. A term that vouches for another is itself never implied."""
        cdef uint32_t vouching = 0
        cdef int i, place
        for i in range(self.choice_count):
            place = (self.lead + i) % self.choice_count
            if self.choices[place].projection and not self.choices[place].is_implied:
                vouching |= 1 << place
                place = self.choices[place].partner
                self.choices[place].is_implied |= not vouching >> place & 1

    cdef int open_projection(
        self, Choice* choice, uint64_t segment, const TermInfo* terms, Projections projections
    ) except -1 nogil:
        """Both sides of a mutual projection share one reading of its first block."""
        cdef const Choice* other = &self.choices[choice.partner]
        cdef const uint8_t* block = other.block if other.projection == choice.projection else NULL
        if block == NULL:
            block = self.cache.block(projections, choice.projection, choice.list.count)
        choice.block = block
        cdef uint32_t term = terms[choice.term].number
        cdef uint32_t partner = terms[other.term].number
        cdef const Head* head = checked_head(block, segment, term, partner)
        choice.list.count = choice.list.size = 0
        if head.descriptor_size:
            parse_descriptor(Slice(block + sizeof(Head), head.descriptor_size), &choice.list)
            choice.list.first_block = choice.projection
            choice.list.first_offset = sizeof(Head) + head.descriptor_size
            choice.list.skips_frequencies = head.term != term
        return 0


cdef inline bint is_held(const ListInfo* list) noexcept nogil:
    return list.held_spans != NULL or list.parts != NULL


cdef inline uint32_t covered_by(const Choice* choice, int place) noexcept nogil:
    return 1 << place | (1 << choice.partner if choice.projection else 0)


cdef inline void consider(Choice* choice, int partner, Listing* listing, int side) noexcept nogil:
    if choice.projection == SHELVED:
        return
    if listing.projections[side] and listing.count < choice.list.count:
        choice.partner = partner
        choice.projection = listing.projections[side]
        choice.list.count = listing.count


cdef inline void consider_planned(Choice* choice, int partner, const ListInfo* pair) noexcept nogil:
    if not choice.projection or pair.count < choice.list.count:
        choice.partner, choice.projection, choice.list = partner, SHELVED, pair[0]
