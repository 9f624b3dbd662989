"""Finds, builds and opens a query's projections."""

cimport cython
from libc.math cimport ceilf

from searchnode.native.base.buffer cimport Slice
from searchnode.native.base.counters cimport PROJECTION, Counters, count_saving, observe
from searchnode.native.base.machine cimport add_shared, nanoseconds
from searchnode.native.cache.cost_model cimport BYTES_A_REQUEST, SCAN, TIME, Shape
from searchnode.native.cache.directory cimport NO_SLOT, OFFSET_UNIT, Listing, prefetch_pair
from searchnode.native.cache.pair_plan cimport Cost, Pair
from searchnode.native.cache.projector cimport Projection, listed, project
from searchnode.native.postings.lexicon cimport Lexicon, list_to_read
from searchnode.native.search.query cimport is_led_by_required
from searchnode.native.store.pages cimport Block, block_of


# Of a projection's list, for a guess at its length from its listing.
cdef float BYTES_A_POSTING = 2.5
# Building from a shorter list takes under a millisecond or two, which an event loop can spare.
cdef uint32_t MAX_INLINE_LEAD = 200_000


cdef inline float likely_count(Projection projection) noexcept:
    return max(<float>projection.size - projection.head_size, 0.0) / BYTES_A_POSTING


@cython.final
cdef class Projections:
    def __init__(
        self, Admission admission not None, File store not None, Counters counters not None,
        str benefit, uint32_t min_lead, uint32_t min_counted_lead, uint32_t min_documents,
    ):
        self.admission, self.directory, self.store = admission, admission.directory, store
        self.counters, self.level = counters, &counters.metrics.levels[<int>PROJECTION]
        self.benefit, self.built = SCAN if benefit == "scan" else TIME, {}
        self.min_lead, self.min_counted_lead = min_lead, min_counted_lead
        self.min_documents, self.batch_size = min_documents, 1

    def take_built(self):
        built, self.built, self.built_bytes = self.built, {}, 0
        return list(built.values())

    cdef PairPlan plan(
        self, Query query, const SegmentView* segment, TermInfo* row, uint8_t* is_known,
        CachedReader reader, StaticCache static,
    ):
        cdef uint32_t min_lead = 1 if reader.is_direct else self.min_lead
        # With the index in memory, a term that the cache lacks is taken to be a rare one.
        cdef uint32_t unknown = self.min_lead if self.min_lead < self.min_counted_lead else 1
        cdef int i
        for i in range(query.term_count):
            if query.terms[i].is_required:
                if (row[i].list.count if is_known[i] else unknown) < min_lead:
                    return None
        if segment.documents < self.min_documents or not is_led_by_required(query):
            return None
        cdef PairPlan plan = PairPlan.__new__(PairPlan)
        plan.row, plan.is_known, plan.benefit = row, is_known, self.benefit
        plan.read_price = reader.miss_cost if reader.is_direct else 0
        plan.survey(query, segment, reader, static)
        for i in range(plan.term_count if not reader.is_direct else 0):
            plan.is_counted &= plan.terms[i].shape.count >= self.min_counted_lead
        for i in range(plan.pair_count):
            prefetch_pair(self.directory, plan.pairs[i].hash)

        cdef uint32_t stored = 0
        for i in range(plan.pair_count):
            plan.pairs[i].slot = self.directory.find(plan.pairs[i].hash)
            if plan.pairs[i].slot != NO_SLOT:
                self.note_stored(plan, i, segment, reader)
                stored |= 1U << i
        if stored:
            plan.choose(stored)
        return plan

    cdef int note_stored(
        self, PairPlan plan, int place, const SegmentView* segment, CachedReader reader
    ) except -1:
        cdef Pair* pair = &plan.pairs[place]
        cdef Listing listing = self.directory.listings[pair.slot]  # A copy, since it may change.
        cdef Projection found = listed(
            self.store, <Lexicon>segment.lexicon, segment.id, pair.hash, &listing
        )
        cdef Block first = block_of(found, 0, 0)
        plan.projections = plan.projections or {}
        plan.projections[place] = found
        pair.size, pair.shape = found.size, Shape(likely_count(found), False, 0)
        if plan.read_price and reader.count_missing(&first, 1):
            pair.shape.reads = ceilf(pair.size / <float>BYTES_A_REQUEST)
        return 0

    cdef bint stand_in(
        self, PairPlan plan, Query query, const SegmentView* segment, CachedReader reader,
        Conjunction spare, uint64_t* list_bytes,
    ) except -1:
        cdef float benefit = 0
        cdef int place, term
        if not self.open_chosen(plan, query, segment, reader):
            return False
        plan.learn()
        for term in range(plan.term_count):
            if plan.is_known[plan.terms[term].place] and not plan.terms[term].shape.count:
                return False
        while plan.is_counted and not self.is_paused and self.built_bytes < 2 * self.batch_size:
            if (place := self.admission.next_due(plan, &benefit)) < 0:
                break
            if not self.build(plan, place, benefit, segment, reader, spare):
                continue
            for term in (plan.pairs[place].first, plan.pairs[place].second):
                if not plan.counted_lists >> term & 1:
                    list_bytes[0] += <uint64_t>plan.terms[term].size
                plan.counted_lists |= 1 << term
            plan.choose(1U << place)
            if not self.open_chosen(plan, query, segment, reader):
                return False
        return True

    cdef bint open_chosen(
        self, PairPlan plan, Query query, const SegmentView* segment, CachedReader reader
    ) except -1:
        """The smallest first, since that is likeliest to be empty. A term takes its shortest."""
        cdef TermInfo terms[2]
        cdef Slice texts[2]
        cdef int places[2]
        cdef Projection projection
        cdef TermInfo* term
        cdef int i, side, smallest
        while plan.chosen & ~plan.opened:
            smallest = -1
            for i in range(plan.pair_count):
                if (plan.chosen & ~plan.opened) >> i & 1:
                    if smallest < 0 or plan.pairs[i].size < plan.pairs[smallest].size:
                        smallest = i
            places[0] = plan.terms[plan.pairs[smallest].first].place
            places[1] = plan.terms[plan.pairs[smallest].second].place
            texts[0], texts[1] = query.terms[places[0]].text, query.terms[places[1]].text
            projection, plan.opened = plan.projections[smallest], plan.opened | 1U << smallest
            projection.open(reader, texts, terms)
            plan.pairs[smallest].shape.count = projection.lists[0].count
            for side in range(2):
                term = &plan.row[places[side]]
                if not plan.is_known[places[side]]:
                    term[0], plan.is_known[places[side]] = terms[side], True
                if term.stand_in == NULL or projection.lists[side].count < list_to_read(term).count:
                    term.stand_in = &projection.lists[side]
                    term.partner = &plan.row[places[1 - side]]
            if not projection.lists[0].count:
                plan.chosen = plan.opened
                return False
        return True

    cdef bint build(
        self, PairPlan plan, int place, float benefit, const SegmentView* segment,
        CachedReader reader, Conjunction spare,
    ) except -1:
        """Returns whether it did."""
        cdef Pair* pair = &plan.pairs[place]
        cdef TermInfo terms[2]
        terms[0] = plan.row[plan.terms[pair.first].place]
        terms[1] = plan.row[plan.terms[pair.second].place]
        if pair.hash in self.built:  # It is only waiting to be written.
            plan.passed |= 1U << place
            return False
        if min(terms[0].list.count, terms[1].list.count) > MAX_INLINE_LEAD and not reader.may_wait:
            raise BlockingIOError

        cdef uint64_t started = nanoseconds(), blocks = spare.context.work.blocks
        cdef float cost = plan.cost_to_build(place)
        cdef Projection built = project(
            spare, <Lexicon>segment.lexicon, segment.id, terms,
            add_shared(&self.directory.header.serial, 1), self.largest,
        )
        if spare.context.deadline.was_missed:
            plan.is_counted = False
            return False
        observe(&self.level.fill, nanoseconds() - started)
        self.blocks_read += spare.context.work.blocks - blocks
        self.admission.note_building(pair.hash, cost, built is not None)
        plan.passed |= 1U << place
        if built is None:
            self.level.rejections += 1
            return False
        built.benefit, self.built[pair.hash] = benefit, built
        self.built_bytes += built.size
        plan.projections = plan.projections or {}
        plan.projections[place] = built
        plan.note_built(place, built.size, likely_count(built))
        return True

    cdef bint count(self, list plans, double cost) except -1:
        cdef PairPlan plan
        cdef double forecast = 0
        cdef bint has_built = False, is_hit = False
        cdef uint32_t stored
        cdef Cost now, without
        cdef int i
        plans = [plan for plan in plans if plan.row != NULL]
        for plan in plans:
            plan.learn()
            forecast += plan.cost(plan.chosen).total
            has_built |= plan.passed != 0
        cdef float scale = 1 if self.benefit == SCAN or has_built else cost / max(forecast, 1.0)
        for plan in plans:
            now, stored = plan.cost(plan.chosen), 0
            for i in range(plan.pair_count if plan.chosen else 0):
                if plan.chosen >> i & 1 and plan.pairs[i].slot != NO_SLOT:
                    stored |= 1U << i
                    without = plan.cost(plan.chosen & ~(1U << i))
                    if (slot := self.directory.find(plan.pairs[i].hash)) != NO_SLOT:
                        self.directory.renew(slot, max(without.total - now.total, 0.0))
            without = plan.cost(plan.chosen & ~stored) if stored else now
            if without.total > now.total:
                count_saving(
                    self.level, max(without.reads - now.reads, 0.0),
                    without.total - now.total if self.benefit == TIME else 0,
                )
            if plan.is_counted:
                self.admission.count(plan, scale, max(without.total - now.total, 0.0))
            is_hit |= stored != 0
        return is_hit

    cdef void forget(self, list plans) noexcept:
        """Unless they have moved meanwhile."""
        cdef PairPlan plan
        cdef Projection projection
        cdef int slot
        for plan in plans:
            for projection in (plan.projections or {}).values():
                slot = self.directory.find(projection.hash)
                if projection.has_failed and slot != NO_SLOT:
                    if self.directory.listings[slot].offset == projection.offset // OFFSET_UNIT:
                        self.directory.remove(slot)
