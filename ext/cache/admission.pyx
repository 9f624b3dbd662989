"""The admission of projections."""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport UINT8_MAX, uint8_t, uint16_t

from searchnode.native.cache.cost_model cimport TIME
from searchnode.native.cache.directory cimport NO_SLOT, WAYS, DirectoryHeader, bucket_of
from searchnode.native.cache.pair_plan cimport Pair


cdef enum:
    PERIOD = 64  # The controller acts once in so many queries.
    # A count's clock ticks once in so many, and the window is of about 200,000.
    TICK = 4096
    WINDOW_TICKS = 49

# Most pairs are seen once and never again, so a first access says little of the future.
cdef double FIRST_ACCESS_WEIGHT = 0.4
# Of many pairs, those that look cheap are the ones whose forecast errs. On the 2006 log, disk
# requests are fewest from 2.5 to 5 times the cost, and building takes a third less time than at 1.
cdef double TIME_MARGIN = 5
# A pair that would save fewer nanoseconds, or a smaller share of a read, is not worth its count.
cdef double MIN_TIME_SAVED = 3000, MIN_READS_SAVED = 0.2
cdef double STRICTNESS_STEP = 1.1, STRICTEST = 1000
cdef double DEBT = 8  # times what the attempt cost


cdef inline uint8_t age_of(const PairCount* count, const DirectoryHeader* header) noexcept:
    return header.accesses // TICK - count.last_seen


cdef inline uint16_t tag_of_count(uint64_t hash) noexcept:
    return hash >> 48 | 1


@cython.final
cdef class Admission:
    def __init__(self, Directory directory not None):
        self.directory, self.selected = directory, set()

    cdef int next_due(self, PairPlan plan, float* benefit) except -2:
        cdef double strictness = max(1.0, self.directory.header.strictness)
        strictness *= TIME_MARGIN if plan.benefit == TIME else 1
        cdef float saving, surplus, cost, most = 0, now = -1
        cdef const PairCount* count
        cdef Pair* pair
        cdef int i, accesses, best = -1
        for i in range(plan.pair_count):
            pair = &plan.pairs[i]
            if plan.passed >> i & 1 or pair.slot != NO_SLOT or not plan.is_in_hand(pair):
                continue
            count = self.find(pair.hash)
            accesses = 1 + (0 if count == NULL else count.accesses)
            is_selected = len(self.selected) and pair.hash in self.selected
            if not is_selected and (self.takes_only_selected or accesses < self.min_accesses):
                continue
            if plan.terms[pair.first].is_held or plan.terms[pair.second].is_held:
                continue
            if not (is_selected or self.target_share) and plan.spared_bytes(pair):
                continue  # It goes by the lists that are in hand.
            plan.guess(pair)
            # As if it had no other projection, since the next with this pair has other words.
            now = plan.cost(0).total if now < 0 else now
            saving = now - plan.cost(1U << i).total
            surplus = max(saving, 0.0) + (0 if count == NULL else count.savings)
            if is_selected or not self.target_share and surplus >= 0:
                benefit[0] = surplus / accesses
                return i
            if saving <= 0:
                continue
            saving = surplus / accesses
            surplus = surplus * (1 - (1 - FIRST_ACCESS_WEIGHT) / accesses)
            cost = plan.cost_to_build(i)
            if surplus - strictness * cost > most:
                best, most, benefit[0] = i, surplus - strictness * cost, saving
        return best

    cdef void note_building(self, uint64_t hash, float cost, bint was_built) noexcept:
        cdef PairCount* count = self.find_or_add(hash)
        count.accesses, count.savings = 0, 0 if was_built else -DEBT * cost
        self.directory.header.allowance -= cost

    cdef int count(self, PairPlan plan, float scale, float saved) except -1:
        cdef DirectoryHeader* header = self.directory.header
        cdef float rest, saving, least = 0, now = plan.cost(plan.chosen).total
        cdef PairCount* count
        cdef Pair* pair
        cdef int i
        if plan.benefit == TIME and self.target_share:
            least = max(MIN_TIME_SAVED, MIN_READS_SAVED * plan.read_price)
        for i in range(plan.pair_count if now * scale >= least else 0):
            pair = &plan.pairs[i]
            if pair.slot != NO_SLOT or pair.is_built:
                continue
            plan.guess(pair)
            rest = scale * plan.cost(plan.chosen | 1U << i).total
            if plan.benefit == TIME:  # However little the query took, a projection must be read.
                rest = max(rest, plan.read_price * pair.shape.reads)
            saving = max(now * scale - rest, 0.0)
            if saving >= least:
                count = self.find_or_add(pair.hash)
                count.accesses += count.accesses < UINT8_MAX
                count.savings += saving
        if self.chances is not None:
            self.note_chances(plan)

        self.accesses += 1
        header.accesses += 1
        header.allowance += self.target_share * now * scale + saved
        if header.accesses % PERIOD == 0:
            header.strictness *= STRICTNESS_STEP if header.allowance < 0 else 1 / STRICTNESS_STEP
            header.allowance *= 0.9  # Old savings and old debts fade.
            # A damaged directory may hold what is no number.
            if not 1 <= header.strictness <= STRICTEST:
                header.strictness = STRICTEST if header.strictness > STRICTEST else 1
            if not -INFINITY < header.allowance < INFINITY:
                header.allowance = 0
        return 0

    cdef PairCount* find(self, uint64_t hash) noexcept:
        cdef PairCount* bucket = bucket_of(self.directory, hash)
        cdef int way
        for way in range(WAYS):
            if bucket[way].tag == tag_of_count(hash):
                if age_of(&bucket[way], self.directory.header) <= WINDOW_TICKS:
                    return &bucket[way]
        return NULL

    cdef PairCount* find_or_add(self, uint64_t hash) noexcept:
        """A new pair takes the place of the one in its bucket that has saved least for its age."""
        cdef const DirectoryHeader* header = self.directory.header
        cdef PairCount* found = self.find(hash)
        cdef PairCount* count = bucket_of(self.directory, hash)
        cdef float worth, least = INFINITY
        cdef int way
        if found == NULL:
            found = count
            for way in range(WAYS):
                worth = abs(count[way].savings) / (1 + age_of(&count[way], header))
                if not count[way].tag or age_of(&count[way], header) > WINDOW_TICKS:
                    worth = -1
                if worth < least:
                    found, least = &count[way], worth
            found[0] = PairCount(tag_of_count(hash), 0, 0, 0)
        found.last_seen = header.accesses // TICK
        return found

    cdef int note_chances(self, PairPlan plan) except -1:
        """What each pair would save with an empty cache. A pair seen only once is left out."""
        cdef float saving, whole = plan.cost(0).total
        cdef const PairCount* count
        cdef Pair* pair
        cdef int i
        chance = []
        for i in range(plan.pair_count):
            pair, count = &plan.pairs[i], self.find(plan.pairs[i].hash)
            if pair.slot != NO_SLOT or count != NULL and count.accesses > 1:
                if (saving := whole - plan.cost(1U << i).total) > 0:
                    chance.append((pair.hash, saving, pair.size + self.directory.slot_price))
        self.chances.append(chance)
        return 0
