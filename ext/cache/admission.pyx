"""Decides which projections are worth building, from what the workers saw."""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport UINT16_MAX, uint16_t, uint32_t, uint64_t
from libc.stdlib cimport free
from libc.string cimport memset

from searchnode.native.base.machine cimport allocate_huge, mix64
from searchnode.native.cache.cost_model cimport SCAN, TIME, Benefit
from searchnode.native.cache.directory cimport (
    AccessRecord, AccessedTerm, Directory, Listing, pair_hash,
)
from searchnode.native.cache.gains cimport (
    building_cost, forecast_as_read, forecast_with, likely_count, projected_size,
)
from searchnode.native.store.policy cimport NONE, Policy


cdef enum:
    WAYS = 4
    BUCKETS = 1 << 18
    # The controller acts once in this many accesses.
    PERIOD = 64

# What the store adds to a projection's bytes.
cdef double STORED_OVERHEAD = 320
# The bytes of a partner's frequency in a mutual projection.
cdef double FREQUENCY_SIZE = 0.4
# A pair is not worth the cache miss of counting it if it would save less time than this, or a
# smaller share of the cost of building it; or if it has none of so many rarest terms.
cdef double MIN_TIME_SAVED = 3000, MIN_SHARE_REPAID = 0.04
cdef int LEADING_TERMS = 4
# Most pairs are seen once and never again, so a first access says little of the future.
cdef double FIRST_ACCESS_WEIGHT = 0.2
# Words that form a phrase meet far more often than any estimate from their lists says. Building
# stops early if a pair promises to cost this many times what it was admitted for.
cdef double MAX_OVERRUN = 1.5
cdef double STRICTNESS_STEP = 1.1
cdef double STRICTEST = 1000

# One pair in the window.
cdef struct PairCount:
    uint16_t tag
    uint16_t accesses
    uint32_t last_seen
    uint32_t known_count  # plus one, if it was ever built
    float savings  # negative if they were of a size that turned out wrong

cdef struct Candidate:
    int term, partner  # places in the access record
    PairCount* pair
    double count
    double cost
    double surplus


cdef inline double count_of(
    const AccessRecord* access, int a, int b, const PairCount* pair
) noexcept:
    return pair.known_count - 1 if pair.known_count else likely_count(access, a, b)


cdef inline double expected_savings(const PairCount* pair) noexcept:
    return pair.savings * (1 - (1 - FIRST_ACCESS_WEIGHT) / pair.accesses)


@cython.final
cdef class Admission:
    """Counts pairs over a window of the last accesses, and proposes some.

    A pair is proposed once it has been seen `min_accesses` times and, given a `target_share`,
    once what it would have saved exceeds `strictness` times the cost of building it. A controller
    moves `strictness` to hold building near that share of the work.
    """

    cdef Policy policy
    cdef Benefit benefit
    cdef int min_accesses
    cdef uint32_t window, clock
    cdef double target_share, min_strictness
    cdef readonly double strictness
    cdef double allowance  # for building; negative while in debt
    cdef PairCount* counts
    cdef double as_read  # the forecast for the access at hand
    # For the greedy selection: where to append its chances, or None; and the pairs it selected,
    # which are proposed at their next access.
    cdef public object chances
    cdef public set selected
    cdef public bint takes_only_selected

    def __init__(
        self, Policy policy not None, str benefit, int min_accesses, double target_share=0,
        double min_strictness=1, uint32_t window=200_000,
    ):
        self.policy = policy
        self.benefit = SCAN if benefit == "scan" else TIME
        self.min_accesses = min_accesses
        self.target_share = target_share
        self.strictness = self.min_strictness = min_strictness
        self.window = window
        self.selected = set()
        self.counts = <PairCount*>allocate_huge(BUCKETS * WAYS * sizeof(PairCount))
        if self.counts == NULL:
            raise MemoryError()
        memset(self.counts, 0, BUCKETS * WAYS * sizeof(PairCount))

    def __dealloc__(self):
        free(self.counts)

    def review(self, Directory directory not None):
        """Takes the new accesses: renews the projections they used, and counts their pairs.

        Returns how many there were, and proposals: the pair, its mean saving, and the most postings
        for which it is still wanted.
        """
        cdef AccessRecord access
        cdef uint32_t accesses = 0
        proposals = []
        while directory.next_access(&access):
            accesses += 1
            self.account(&access)
            self.clock += 1
            self.as_read = forecast_as_read(&access)
            self.propose(&access, directory, proposals)
            if self.chances is not None:
                self.note_chances(&access)
            if self.clock % PERIOD == 0:
                self.control()
        return accesses, proposals

    def note_size(self, uint64_t segment, uint32_t term, uint32_t partner, count, bint was_built):
        """From now on the pair is judged by this size. Once built, it must earn its place anew."""
        cdef PairCount* pair = self.pair(segment, term, partner)
        pair.known_count = count + 1
        if was_built:
            pair.savings, pair.accesses = 0, 0
        else:
            pair.savings = -1

    cdef void account(self, const AccessRecord* access) noexcept:
        cdef double work = access.cost if self.benefit == TIME else 0
        cdef uint32_t i
        cdef int slot
        for i in range(access.term_count):
            if self.benefit == SCAN:
                work += access.terms[i].read_size
            slot = self.policy.cached(access.terms[i].projection)
            if slot != NONE:
                self.policy.touch(slot, self.policy.entries[slot].benefit)
        self.allowance += self.target_share * work

    cdef double saved_by(self, const AccessRecord* access) noexcept:
        """The benefit of the best projection that the query used."""
        cdef double saved = 0
        cdef uint32_t i
        cdef int slot
        for i in range(access.term_count):
            slot = self.policy.cached(access.terms[i].projection)
            if slot != NONE:
                saved = max(saved, self.policy.entries[slot].benefit)
        return saved

    cdef void control(self) noexcept:
        if self.allowance < 0:
            self.strictness = min(self.strictness * STRICTNESS_STEP, STRICTEST)
        else:
            self.strictness = max(self.strictness / STRICTNESS_STEP, self.min_strictness)
        self.allowance *= 0.9  # Old savings and old debts fade.

    cdef int propose(
        self, const AccessRecord* access, Directory directory, list proposals
    ) except -1:
        """Of pairs that would save the same work, only the best is proposed."""
        cdef Candidate candidate, best
        cdef uint32_t a, b
        best.pair = NULL
        for a in range(access.term_count):
            for b in range(a + 1 if self.benefit == TIME else 0, access.term_count):
                if a == b or not self.weigh(access, a, b, directory, &candidate):
                    continue
                if not self.target_share:
                    proposals.append(self.accept(access, &candidate))
                elif best.pair == NULL or candidate.surplus > best.surplus:
                    best = candidate
            if best.pair != NULL and (self.benefit == SCAN or a + 1 == access.term_count):
                proposals.append(self.accept(access, &best))
                best.pair = NULL
        return 0

    cdef bint weigh(
        self, const AccessRecord* access, int a, int b, Directory directory, Candidate* candidate
    ) noexcept:
        """Counts an access of the projection of `a` onto `b`; returns whether it is due."""
        cdef const AccessedTerm* term = &access.terms[a]
        cdef const AccessedTerm* partner = &access.terms[b]
        if self.benefit == TIME and self.target_share and not self.selected:
            if a >= LEADING_TERMS or not self.is_worth_counting(access, a, b):
                return False
        cdef uint64_t hash = pair_hash(access.segment, term.number, partner.number)
        cdef const Listing* listing = directory.find(hash)
        if listing != NULL and listing.projections[term.number > partner.number]:
            return False

        cdef PairCount* pair = self.pair(access.segment, term.number, partner.number)
        cdef double count = count_of(access, a, b, pair)
        cdef double saving = self.saving(access, a, b, count)
        candidate[0] = Candidate(a, b, pair, count, self.cost(access, a, b, count), 0)
        if pair.savings < 0:
            pair.savings = pair.accesses * max(saving, 0.0)
        pair.accesses += pair.accesses < UINT16_MAX
        pair.savings += max(saving, 0.0)
        candidate.surplus = expected_savings(pair) - self.strictness * candidate.cost
        if self.selected and (access.segment, term.number, partner.number) in self.selected:
            candidate.surplus = INFINITY
            return True
        if self.takes_only_selected or pair.accesses < self.min_accesses:
            return False
        return not self.target_share or (saving > 0 and candidate.surplus > 0)

    cdef bint is_worth_counting(self, const AccessRecord* access, int a, int b) noexcept:
        cdef double count = likely_count(access, a, b)
        cdef double saving = self.time_saved(access, a, b, count)
        if saving < MIN_TIME_SAVED:
            return False
        return saving >= MIN_SHARE_REPAID * building_cost(access, a, b, count)

    cdef double cost(self, const AccessRecord* access, int a, int b, double count) noexcept:
        if self.benefit == SCAN:
            return projected_size(&access.terms[a], count, access.documents)
        return building_cost(access, a, b, count)

    cdef double saving(self, const AccessRecord* access, int a, int b, double count) noexcept:
        if self.benefit == SCAN:
            return access.terms[a].read_size - self.cost(access, a, b, count)
        return self.time_saved(access, a, b, count)

    cdef double time_saved(self, const AccessRecord* access, int a, int b, double count) noexcept:
        """The forecasts give the share; the query's counted work, pruning and all, the whole."""
        return access.cost * (1 - forecast_with(access, a, b, count) / self.as_read)

    cdef int note_chances(self, const AccessRecord* access) except -1:
        """What each pair would save with an empty cache. A pair seen only once is left out."""
        cdef const AccessedTerm* term
        cdef const AccessedTerm* partner
        cdef PairCount* pair
        cdef double count, size, saving
        cdef uint32_t a, b
        chance = []
        for a in range(access.term_count):
            for b in range(a + 1 if self.benefit == TIME else 0, access.term_count):
                term = &access.terms[a]
                partner = &access.terms[b]
                pair = self.pair(access.segment, term.number, partner.number)
                if a == b or (pair.accesses < 2 and not pair.known_count):
                    continue
                count = count_of(access, a, b, pair)
                size = projected_size(term, count, access.documents)
                saving = term.size - size
                size += STORED_OVERHEAD
                if self.benefit == TIME:
                    saving = self.time_saved(access, a, b, count) + self.saved_by(access) * (
                        term.projection != 0 and partner.is_implied
                    )
                    size += count * FREQUENCY_SIZE
                if saving > 0:
                    chance.append(((access.segment, term.number, partner.number), saving, size))
            if chance and (self.benefit == SCAN or a + 1 == access.term_count):
                self.chances.append(chance)
                chance = []
        return 0

    cdef tuple accept(self, const AccessRecord* access, Candidate* candidate):
        cdef PairCount* pair = candidate.pair
        cdef double max_count = INFINITY
        if self.target_share and not pair.known_count and candidate.surplus != INFINITY:
            max_count = self.largest_wanted(access, candidate)
        self.allowance -= candidate.cost
        term = access.terms[candidate.term].number
        partner = access.terms[candidate.partner].number
        return (access.segment, term, partner), pair.savings / max(pair.accesses, 1), max_count

    cdef double largest_wanted(
        self, const AccessRecord* access, const Candidate* candidate
    ) noexcept:
        """With more postings a pair saves less, and costs more."""
        cdef int a = candidate.term, b = candidate.partner
        cdef double count = candidate.count
        cdef double uses = expected_savings(candidate.pair) / self.saving(access, a, b, count)
        while count < access.terms[a].count and (
            MAX_OVERRUN * uses * self.saving(access, a, b, count)
            > self.strictness * self.cost(access, a, b, count)
        ):
            count = 1.3 * count + 16
        return count if count < access.terms[a].count else INFINITY

    cdef PairCount* pair(self, uint64_t segment, uint32_t term, uint32_t partner) noexcept:
        """A new pair takes the place of the one in its bucket that was seen longest ago."""
        cdef uint64_t hash = mix64(mix64(segment ^ (<uint64_t>term << 32 | partner)))
        cdef PairCount* bucket = self.counts + hash % BUCKETS * WAYS
        cdef PairCount* found = bucket
        cdef uint16_t tag = hash >> 48 | 1
        cdef int way
        for way in range(WAYS):
            if bucket[way].tag == tag:
                found = &bucket[way]
                break
            if self.clock - bucket[way].last_seen > self.clock - found.last_seen:
                found = &bucket[way]
        if found.tag != tag:
            found[0] = PairCount(tag, 0, self.clock, 0, 0)
        elif self.clock - found.last_seen > self.window:
            found.accesses = 0
            found.savings = 0
        found.last_seen = self.clock
        return found
