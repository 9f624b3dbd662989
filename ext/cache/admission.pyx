"""Decides which projections are worth building, from what the workers saw."""

cimport cython
from libc.math cimport INFINITY, exp2
from libc.stdint cimport UINT16_MAX, uint16_t, uint32_t, uint64_t
from libc.stdlib cimport free
from libc.string cimport memset

from searchnode.native.cache.directory cimport Board, Listing, SightedTerm, Sighting, pair_tag
from searchnode.native.cache.cost_model cimport SCAN, TIME, Benefit
from searchnode.native.cache.gains cimport (
    building_cost,
    fetching_cost,
    forecast_as_planned,
    forecast_uncached,
    forecast_with,
    is_traced,
    likely_count,
    projected_size,
)
from searchnode.native.base.machine cimport allocate_huge, mix64
from searchnode.native.store.policy cimport NONE, Policy
from searchnode.native.cache.trace_writer cimport TraceWriter


cdef enum:
    WAYS = 4
    BUCKETS = 1 << 18
    # The controller acts once in this many sightings.
    PERIOD = 64

# What the store adds to a projection's bytes.
cdef double STORED_OVERHEAD = 320
# The bytes of a partner's frequency in a mutual projection.
cdef double FREQUENCY_SIZE = 0.4
# A pair is not worth the cache miss of counting it if it would save less time than this, or a
# smaller share of the cost of building it; or if it has none of so many rarest terms.
cdef double LEAST_TIME_SAVED = 3000, LEAST_SHARE_REPAID = 0.04
cdef int LEADING_TERMS = 4
# Most pairs are seen once and never again, so a first sighting says little of the future.
cdef double FIRST_SIGHTING_WEIGHT = 0.2
# Words that form a phrase meet far more often than any estimate from their lists says. Building
# stops early if a pair promises to cost this many times what it was admitted for.
cdef double MAX_OVERRUN = 1.5
# A new cache's head start halves in this many queries.
cdef double HEAD_START_HALF_LIFE = 7500
cdef double STRICTNESS_STEP = 1.1
cdef double STRICTEST = 1000

# One pair in the window.
cdef struct Tally:
    uint16_t tag
    uint16_t sightings
    uint32_t last_seen
    uint32_t known_count  # plus one, if it was ever built
    float savings  # negative if they were of a size that turned out wrong

cdef struct Candidate:
    int term, partner  # places in the sighting
    Tally* tally
    double count
    double cost
    double surplus


cdef inline double count_of(const Sighting* sighting, int a, int b, const Tally* tally) noexcept:
    return tally.known_count - 1 if tally.known_count else likely_count(sighting, a, b)


cdef inline double expected_savings(const Tally* tally) noexcept:
    return tally.savings * (1 - (1 - FIRST_SIGHTING_WEIGHT) / tally.sightings)


@cython.final
cdef class Admission:
    """Counts pairs over a window of the last sightings, and proposes some.

    A pair is proposed once it has been seen `least_sightings` times and, given a `target_share`,
    once what it would have saved exceeds `strictness` times the cost of building it. A controller
    moves `strictness` to hold building near that share of the work. An empty cache lacks even the
    pairs that pay back soonest, so at first it may also spend `head_start` times what it saves.
    Where pairs seldom recur it saves little, and so spends little.
    """

    cdef Policy policy
    cdef Benefit benefit
    cdef int least_sightings
    cdef uint32_t window, clock
    cdef double target_share, head_start, least_strictness
    cdef readonly double strictness
    cdef double allowance  # for building; negative while in debt
    cdef Tally* tallies
    cdef double planned  # the forecast for the sighting at hand
    # For the greedy selection: where to append its chances, or None; and the pairs it selected,
    # which are proposed at their next sighting.
    cdef public object chances
    cdef public set selected
    cdef public bint takes_only_selected

    def __init__(
        self, Policy policy not None, str benefit, int least_sightings, double target_share=0,
        double head_start=0, double least_strictness=1, uint32_t window=200_000,
    ):
        self.policy = policy
        self.benefit = SCAN if benefit == "scan" else TIME
        self.least_sightings = least_sightings
        self.target_share = target_share
        self.head_start = head_start
        self.strictness = self.least_strictness = least_strictness
        self.window = window
        self.selected = set()
        self.tallies = <Tally*>allocate_huge(BUCKETS * WAYS * sizeof(Tally))
        if self.tallies == NULL:
            raise MemoryError()
        memset(self.tallies, 0, BUCKETS * WAYS * sizeof(Tally))

    def __dealloc__(self):
        free(self.tallies)

    def review(self, Board board not None, TraceWriter traces=None):
        """Takes the new sightings: renews the projections they used, and stores their traces.

        Returns how many there were, and proposals: the pair, its mean saving, and the most postings
        for which it is still wanted.
        """
        cdef Sighting sighting
        cdef uint32_t sightings = 0
        proposals = []
        while board.next_sighting(&sighting):
            sightings += 1
            if sighting.trace_size and traces is not None:
                traces.take(board, &sighting)
            self.account(&sighting)
            if not sighting.term_count:
                continue
            self.clock += 1
            self.planned = forecast_as_planned(&sighting)
            self.allowance += self.head_start * max(forecast_uncached(&sighting) - self.planned, 0)
            self.propose(&sighting, board, proposals)
            if self.chances is not None:
                self.note_chances(&sighting)
            if self.clock % PERIOD == 0:
                self.control()
        if traces is not None:
            traces.flush()
        return sightings, proposals

    def note_size(self, uint64_t segment, uint32_t term, uint32_t partner, count, bint was_built):
        """From now on the pair is judged by this size. Once built, it must earn its place anew."""
        cdef Tally* tally = self.tally(segment, term, partner)
        tally.known_count = count + 1
        if was_built:
            tally.savings, tally.sightings = 0, 0
        else:
            tally.savings = -1

    cdef void account(self, const Sighting* sighting) noexcept:
        cdef double work = sighting.cost if self.benefit == TIME else 0
        cdef uint32_t i
        cdef int slot
        for i in range(sighting.term_count):
            if self.benefit == SCAN:
                work += sighting.terms[i].read_size
            slot = self.policy.cached(sighting.terms[i].projection)
            if slot != NONE:
                self.policy.touch(slot, self.policy.entries[slot].benefit)
        self.head_start *= exp2(-<double>sighting.queries / HEAD_START_HALF_LIFE)
        self.allowance += self.target_share * work

    cdef double saved_by(self, const Sighting* sighting) noexcept:
        """The benefit of the best projection that the query used."""
        cdef double saved = 0
        cdef uint32_t i
        cdef int slot
        for i in range(sighting.term_count):
            slot = self.policy.cached(sighting.terms[i].projection)
            if slot != NONE:
                saved = max(saved, self.policy.entries[slot].benefit)
        return saved

    cdef void control(self) noexcept:
        if self.allowance < 0:
            self.strictness = min(self.strictness * STRICTNESS_STEP, STRICTEST)
        else:
            self.strictness = max(self.strictness / STRICTNESS_STEP, self.least_strictness)
        self.allowance *= 0.9  # Old savings and old debts fade.

    cdef int propose(self, const Sighting* sighting, Board board, list proposals) except -1:
        """Of pairs that would save the same work, only the best is proposed."""
        cdef Candidate candidate, best
        cdef uint32_t a, b
        best.tally = NULL
        for a in range(sighting.term_count):
            for b in range(a + 1 if self.benefit == TIME else 0, sighting.term_count):
                if a == b or not self.weigh(sighting, a, b, board, &candidate):
                    continue
                if not self.target_share:
                    proposals.append(self.accept(sighting, &candidate))
                elif best.tally == NULL or candidate.surplus > best.surplus:
                    best = candidate
            if best.tally != NULL and (self.benefit == SCAN or a + 1 == sighting.term_count):
                proposals.append(self.accept(sighting, &best))
                best.tally = NULL
        return 0

    cdef bint weigh(
        self, const Sighting* sighting, int a, int b, Board board, Candidate* candidate
    ) noexcept:
        """Counts a sighting of the projection of `a` onto `b`; returns whether it is due."""
        cdef const SightedTerm* term = &sighting.terms[a]
        cdef const SightedTerm* partner = &sighting.terms[b]
        if self.benefit == TIME and self.target_share and not self.selected:
            if a >= LEADING_TERMS or not self.is_worth_counting(sighting, a, b):
                return False
        cdef uint32_t tag = pair_tag(sighting.segment, term.number, partner.number)
        cdef Listing listing = board.look_up(board.roster_of(sighting.segment), tag)
        if listing.projections[term.number > partner.number]:
            return False

        cdef Tally* tally = self.tally(sighting.segment, term.number, partner.number)
        cdef double count = count_of(sighting, a, b, tally)
        cdef double saving = self.saving(sighting, a, b, count)
        candidate[0] = Candidate(a, b, tally, count, self.cost(sighting, a, b, count), 0)
        if tally.savings < 0:
            tally.savings = tally.sightings * max(saving, 0.0)
        tally.sightings += tally.sightings < UINT16_MAX
        tally.savings += max(saving, 0.0)
        candidate.surplus = expected_savings(tally) - self.strictness * candidate.cost
        if self.selected and (sighting.segment, term.number, partner.number) in self.selected:
            candidate.surplus = INFINITY
            return True
        if self.takes_only_selected or tally.sightings < self.least_sightings:
            return False
        return not self.target_share or (saving > 0 and candidate.surplus > 0)

    cdef bint is_worth_counting(self, const Sighting* sighting, int a, int b) noexcept:
        cdef double count = likely_count(sighting, a, b)
        cdef double saving = self.time_saved(sighting, a, b, count)
        if saving < LEAST_TIME_SAVED:
            return False
        return saving >= LEAST_SHARE_REPAID * building_cost(sighting, a, b, count)

    cdef double cost(self, const Sighting* sighting, int a, int b, double count) noexcept:
        if self.benefit == SCAN:
            return projected_size(&sighting.terms[a], count, sighting.documents)
        return building_cost(sighting, a, b, count)

    cdef double saving(self, const Sighting* sighting, int a, int b, double count) noexcept:
        if self.benefit == SCAN:
            return sighting.terms[a].read_size - self.cost(sighting, a, b, count)
        return self.time_saved(sighting, a, b, count)

    cdef double time_saved(self, const Sighting* sighting, int a, int b, double count) noexcept:
        """The forecasts give the share; the query's counted work, pruning and all, the whole."""
        cdef double cost = sighting.cost
        if is_traced(sighting, a, b):
            return min(fetching_cost(sighting, a) + fetching_cost(sighting, b), cost)
        return cost * (1 - forecast_with(sighting, a, b, count) / self.planned)

    cdef int note_chances(self, const Sighting* sighting) except -1:
        """What each pair would save with an empty cache. A pair seen only once is left out."""
        cdef const SightedTerm* term
        cdef const SightedTerm* partner
        cdef Tally* tally
        cdef double count, size, saving
        cdef uint32_t a, b
        chance = []
        for a in range(sighting.term_count):
            for b in range(a + 1 if self.benefit == TIME else 0, sighting.term_count):
                term = &sighting.terms[a]
                partner = &sighting.terms[b]
                tally = self.tally(sighting.segment, term.number, partner.number)
                if a == b or (tally.sightings < 2 and not tally.known_count):
                    continue
                count = count_of(sighting, a, b, tally)
                size = projected_size(term, count, sighting.documents)
                saving = term.size - size
                size += STORED_OVERHEAD
                if self.benefit == TIME:
                    saving = self.time_saved(sighting, a, b, count) + self.saved_by(sighting) * (
                        term.projection != 0 and partner.is_implied
                    )
                    size += count * FREQUENCY_SIZE
                if saving > 0:
                    chance.append(((sighting.segment, term.number, partner.number), saving, size))
            if chance and (self.benefit == SCAN or a + 1 == sighting.term_count):
                self.chances.append(chance)
                chance = []
        return 0

    cdef tuple accept(self, const Sighting* sighting, Candidate* candidate):
        cdef Tally* tally = candidate.tally
        cdef double most = INFINITY
        if self.target_share and not tally.known_count and candidate.surplus != INFINITY:
            most = self.largest_wanted(sighting, candidate)
        self.allowance -= candidate.cost
        term = sighting.terms[candidate.term].number
        partner = sighting.terms[candidate.partner].number
        return (sighting.segment, term, partner), tally.savings / max(tally.sightings, 1), most

    cdef double largest_wanted(self, const Sighting* sighting, const Candidate* candidate) noexcept:
        """With more postings a pair saves less, and costs more."""
        cdef int a = candidate.term, b = candidate.partner
        cdef double count = candidate.count
        cdef double uses = expected_savings(candidate.tally) / self.saving(sighting, a, b, count)
        while count < sighting.terms[a].count and (
            MAX_OVERRUN * uses * self.saving(sighting, a, b, count)
            > self.strictness * self.cost(sighting, a, b, count)
        ):
            count = 1.3 * count + 16
        return count if count < sighting.terms[a].count else INFINITY

    cdef Tally* tally(self, uint64_t segment, uint32_t term, uint32_t partner) noexcept:
        """A new pair takes the place of the one in its bucket that was seen longest ago."""
        cdef uint64_t hash = mix64(mix64(segment ^ (<uint64_t>term << 32 | partner)))
        cdef Tally* bucket = self.tallies + hash % BUCKETS * WAYS
        cdef Tally* found = bucket
        cdef uint16_t tag = hash >> 48 | 1
        cdef int way
        for way in range(WAYS):
            if bucket[way].tag == tag:
                found = &bucket[way]
                break
            if self.clock - bucket[way].last_seen > self.clock - found.last_seen:
                found = &bucket[way]
        if found.tag != tag:
            found[0] = Tally(tag, 0, self.clock, 0, 0)
        elif self.clock - found.last_seen > self.window:
            found.sightings = 0
            found.savings = 0
        found.last_seen = self.clock
        return found
