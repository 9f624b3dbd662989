"""Weighs a query's lists against the projections of their pairs."""

cimport cython
from libc.math cimport ceilf

from searchnode.native.cache.cost_model cimport (
    BUILDING_COST, BYTES_A_REQUEST, CHUNK_COST, POSTING_COST, POSTINGS_IN_CHUNK, SCAN, add_shape,
    forecast, forecast_reads, goes_before, packed_bytes, reads_for, touched,
)
from searchnode.native.cache.directory cimport NO_SLOT, pair_hash
from searchnode.native.postings.lexicon cimport Lexicon
from searchnode.native.postings.lists cimport BITMAP, ListInfo
from searchnode.native.search.query cimport ROOT
from searchnode.native.search.term_states cimport missing_spans
from searchnode.native.store.pages cimport Block


cdef enum:
    MAX_READS_IN_HAND = 12
    SMALLEST_PROJECTION = 96  # its head

cdef float BYTES_A_POSTING = 1.7


cdef float reads_of_list(const ListInfo* list, Lexicon lexicon, CachedReader reader) noexcept:
    """Spans that come in one request are seldom all missing."""
    cdef float requests = ceilf(<float>list.extent / <float>BYTES_A_REQUEST)
    return min(requests, missing_spans(list, lexicon.lists, reader))


cdef inline Shape left_of(const PairedTerm* term) noexcept:
    return Shape(term.shape.count, term.shape.is_bitmap, term.shape.reads - term.reads_done)


@cython.final
cdef class PairPlan:
    cdef void survey(
        self, Query query, const SegmentView* segment, CachedReader reader, StaticCache static
    ) noexcept:
        cdef Lexicon lexicon = <Lexicon>segment.lexicon
        cdef const TermInfo* info
        cdef PairedTerm term
        cdef Block block
        cdef int i, j, commonest
        self.segment, self.documents = segment.id, segment.documents
        self.has_phrase, self.is_counted = query.nodes[<int>ROOT].has_phrase, True
        for i in range(query.term_count):
            if not query.terms[i].is_required:
                continue
            info = &self.row[i]
            if self.is_known[i]:
                term = PairedTerm(i, Shape(info.list.count, False, 0), 0, False, 0)
                term.is_held = static is not None and static.find_number(info.number) != NULL
                if self.read_price and not term.is_held:
                    term.shape.reads = reads_of_list(&info.list, lexicon, reader)
            else:
                term.size = lexicon.locate(query.terms[i].text, query.terms[i].hash, &block)
                # A word that is asked for is likely among the commonest of its group.
                term.size = max(term.size, <float>(block.high - block.low) / 8)
                term.shape = Shape(min(term.size / BYTES_A_POSTING, self.documents), False, 0)
                term.shape.reads = ceilf(term.size / <float>BYTES_A_REQUEST)
                term.place, term.is_held, term.reads_done = i, False, 0
            if self.term_count == PAIRED_TERMS:
                commonest = 0
                for j in range(PAIRED_TERMS):
                    if self.terms[j].shape.count > self.terms[commonest].shape.count:
                        commonest = j
                if self.terms[commonest].shape.count <= term.shape.count:
                    continue
                self.term_count -= 1
                for j in range(commonest, self.term_count):
                    self.terms[j] = self.terms[j + 1]
            self.terms[self.term_count] = term
            self.term_count += 1
        self.learn()

        cdef Pair* pair
        for j in range(self.term_count):
            for i in range(j):
                pair, self.pair_count = &self.pairs[self.pair_count], self.pair_count + 1
                pair.first, pair.second, pair.slot = i, j, NO_SLOT
                pair.hash = pair_hash(
                    segment.id, query.terms[self.terms[i].place].hash,
                    query.terms[self.terms[j].place].hash,
                )

    cdef void learn(self) noexcept:
        cdef const ListInfo* list
        cdef int i
        for i in range(self.term_count):
            if self.is_known[self.terms[i].place]:
                list = &self.row[self.terms[i].place].list
                self.terms[i].size, self.terms[i].shape.count = list.size, list.count
                self.terms[i].shape.is_bitmap = list.count and list.kind == BITMAP

    cdef bint is_in_hand(self, const Pair* pair) noexcept:
        cdef float lead = self.terms[pair.first].shape.count
        cdef int i
        lead = min(lead, self.terms[pair.second].shape.count)
        for i in range(self.term_count):
            if not self.is_known[self.terms[i].place]:
                if i == pair.first or i == pair.second or self.terms[i].shape.count < lead:
                    return False
        return True

    cdef void guess(self, Pair* pair) noexcept:
        """Terms that are asked for together meet about twice as often as by chance, and rare ones
        far more often: a fit to the pairs that recur in the 2006 log."""
        cdef float first = self.terms[pair.first].shape.count
        cdef float second = self.terms[pair.second].shape.count
        cdef float share = max(first, second) / self.documents
        cdef float count = min(first, second) * min(share * (2 - share) + 0.005, 1.0)
        pair.size = <float>SMALLEST_PROJECTION + packed_bytes(count, self.documents, 2)
        pair.shape = Shape(count, False, ceilf(pair.size / <float>BYTES_A_REQUEST))

    cdef Cost cost(self, uint32_t pairs) noexcept:
        cdef Shape shapes[<int>PAIRED_TERMS + <int>MAX_PAIRS]
        cdef uint32_t covered = 0
        cdef float matches = 0, size = 0
        cdef int i, count = 0
        for i in range(self.pair_count if pairs else 0):
            if pairs >> i & 1:
                count = add_shape(shapes, count, self.pairs[i].shape)
                size += self.pairs[i].size
                covered |= 1 << self.pairs[i].first | 1 << self.pairs[i].second
        for i in range(self.term_count):
            if not covered >> i & 1:
                count = add_shape(shapes, count, self.terms[i].shape)
                size += self.terms[i].size
        cdef float reads = 0
        if self.read_price:
            reads = forecast_reads(shapes, count, self.documents, &matches)
            for i in range(self.term_count if self.has_phrase else 0):
                reads += (covered >> i & 1) * reads_for(self.terms[i].shape.reads, matches)
        if self.benefit == SCAN:
            return Cost(size, reads)
        return Cost(forecast(shapes, count, self.documents) + self.read_price * reads, reads)

    cdef float spared_bytes(self, const Pair* pair) noexcept:
        cdef uint32_t spared = 0
        cdef int i
        for i in range(self.pair_count):
            if self.chosen >> i & 1 and self.pairs[i].slot != NO_SLOT:
                spared |= 1 << self.pairs[i].first | 1 << self.pairs[i].second
        cdef float size = (spared >> pair.first & 1) * self.terms[pair.first].size
        return size + (spared >> pair.second & 1) * self.terms[pair.second].size

    cdef float cost_to_build(self, int place) noexcept:
        cdef Pair* pair = &self.pairs[place]
        if self.benefit == SCAN:
            return pair.size + self.spared_bytes(pair)
        cdef Shape both[2]
        cdef float chunks, matches
        add_shape(both, 0, left_of(&self.terms[pair.first]))
        add_shape(both, 1, left_of(&self.terms[pair.second]))
        cdef float reads = forecast_reads(both, 2, self.documents, &matches)
        cdef float writing = <float>BUILDING_COST + <float>POSTING_COST * pair.shape.count
        writing += self.read_price * pair.size / <float>BYTES_A_REQUEST
        cdef int side
        for side in range(2):  # Its chunks are decoded again, for the frequencies.
            if not both[side].is_bitmap:
                chunks = both[side].count / <float>POSTINGS_IN_CHUNK
                writing += <float>CHUNK_COST * touched(chunks, pair.shape.count)
        cdef float building = forecast(both, 2, self.documents) + self.read_price * reads
        reads, pair.shape.reads = pair.shape.reads, 0
        building += self.cost(self.chosen | 1U << place).total - self.cost(self.chosen).total
        pair.shape.reads = reads
        return writing + max(building, 0.0)

    cdef void note_built(self, int place, float size, float count) noexcept:
        """The reader keeps what that has read, unless it was much."""
        cdef Pair* pair = &self.pairs[place]
        cdef PairedTerm* lead = &self.terms[pair.first]
        cdef PairedTerm* other = &self.terms[pair.second]
        pair.size, pair.shape, pair.is_built = size, Shape(count, False, 0), True
        if goes_before(other.shape, lead.shape):
            lead, other = other, lead
        if lead.shape.reads + other.shape.reads <= MAX_READS_IN_HAND:
            lead.reads_done = lead.shape.reads
            other.reads_done = max(other.reads_done, reads_for(other.shape.reads, lead.shape.count))

    cdef void choose(self, uint32_t pairs) noexcept:
        cdef float cost, lowest = self.cost(self.chosen).total
        cdef int i, best = 0
        while best >= 0 and pairs & ~self.chosen:
            best = -1
            for i in range(self.pair_count):
                if (pairs & ~self.chosen) >> i & 1:
                    if (cost := self.cost(self.chosen | 1U << i).total) < lowest:
                        best, lowest = i, cost
            self.chosen |= 1U << best if best >= 0 else 0
