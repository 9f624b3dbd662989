"""Chooses among lists and projections."""

from libc.stdint cimport UINT32_MAX, uint64_t

from searchnode.native.base.hash_table cimport HashTable, home_of
from searchnode.native.base.machine cimport prefetch
from searchnode.native.cache.cost_model cimport AFFINITY, BITMAP_AS_LIST, TIME
from searchnode.native.cache.directory cimport Listing, pair_hash
from searchnode.native.postings.lists cimport BITMAP


# Expected, for a projection to be opened behind the lead. On both TREC logs fewest blocks are read
# from 0.1 to 0.5.
cdef float MIN_CANDIDATES = 0.1


cdef void pick_rarest(Choices* choices, const TermInfo* terms, int count) noexcept:
    cdef int term, place
    choices.count = choices.lead = 0
    for term in range(count):
        place = choices.count
        choices.count = min(place + 1, <int>PAIRED_TERMS)
        while place and terms[term].list.count < choices.of[place - 1].list.count:
            if place < PAIRED_TERMS:
                choices.of[place] = choices.of[place - 1]
            place -= 1
        if place < PAIRED_TERMS:
            choices.of[place] = Choice(term, 0, 0, False, False, terms[term].list, NULL)


cdef bint choose_static(Choices* choices, const TermInfo* terms, StaticCache cache) noexcept:
    cdef ListInfo pair
    cdef bint is_found = False
    cdef int a, b
    for a in range(choices.count):
        for b in range(a):
            if cache.find_pair(
                terms[choices.of[a].term].number, terms[choices.of[b].term].number, &pair
            ):
                is_found = True
                consider_static(&choices.of[a], b, &pair)
                pair.skips_frequencies = not pair.skips_frequencies
                consider_static(&choices.of[b], a, &pair)
    find_lead(choices)
    return is_found


cdef void choose_projections(
    Choices* choices, const TermInfo* terms, const SegmentView* segment, Projections projections
) noexcept:
    cdef uint32_t numbers[<int>PAIRED_TERMS]
    cdef uint64_t hashes[<int>PAIRED_TERMS][<int>PAIRED_TERMS]
    cdef const HashTable* table = &projections.directory.table
    cdef Listing listing
    cdef int a, b
    for a in range(choices.count):
        numbers[a] = terms[choices.of[a].term].number
        for b in range(a):
            hashes[a][b] = pair_hash(segment.id, numbers[a], numbers[b])
            prefetch(table.slots + home_of(hashes[a][b], table.capacity))
    for a in range(choices.count):
        for b in range(a):
            if (found := projections.directory.find(hashes[a][b])) != NULL:
                listing = found[0]
                consider(&choices.of[a], b, &listing, numbers[a] > numbers[b])
                consider(&choices.of[b], a, &listing, numbers[b] > numbers[a])
    find_lead(choices)
    if projections.benefit == TIME:
        keep_time_savers(choices, terms, segment.documents, projections.always_taken)


cdef void mark_implied(Choices* choices) noexcept:
    """The lead goes first. A term that vouches for another is itself never implied."""
    cdef uint32_t vouching = 0
    cdef int i, place
    for i in range(choices.count):
        place = (choices.lead + i) % choices.count
        if choices.of[place].projection and not choices.of[place].is_implied:
            vouching |= 1 << place
            place = choices.of[place].partner
            choices.of[place].is_implied |= not vouching >> place & 1


cdef void keep_time_savers(
    Choices* choices, const TermInfo* terms, uint32_t documents, uint32_t always_taken
) noexcept:
    """A bitmap is faster to probe than any projection, and to AND than a long one. And a
    projection is read at once, but a list only if some candidate gets that far."""
    cdef Choice* lead = &choices.of[choices.lead]
    cdef bint lead_pays = lead.projection and (
        terms[choices.of[0].term].list.kind != BITMAP
        or lead.list.count < documents // BITMAP_AS_LIST
    )
    cdef const ListInfo* own
    cdef Choice* choice
    cdef float candidates = lead.list.count
    cdef bint is_open
    cdef int i
    for i in range(choices.count):
        choice = &choices.of[i]
        own = &terms[choice.term].list
        if choice.is_static or lead_pays and (i == choices.lead or i == lead.partner):
            continue
        is_open = choice.projection and choice.partner < i and (
            choices.of[choice.partner].projection == choice.projection
        )
        if own.held_spans != NULL or choice.list.count >= always_taken and (
            own.kind == BITMAP or choice.list.count > own.count // 2
        ) or candidates < MIN_CANDIDATES and i != choices.lead and not is_open:
            choice.projection = 0
            choice.list = own[0]
        if i != choices.lead and not is_open:
            candidates *= min(<float>AFFINITY * choice.list.count / documents, <float>1)


cdef void find_lead(Choices* choices) noexcept:
    cdef int i
    choices.lead = 0
    for i in range(1, choices.count):
        if choices.of[i].list.count < choices.of[choices.lead].list.count:
            choices.lead = i


cdef inline void consider(Choice* choice, int partner, const Listing* listing, int side) noexcept:
    if listing.projections[side] and listing.count < choice.list.count and not choice.is_static:
        choice.partner, choice.projection = partner, listing.projections[side]
        choice.list.count = listing.count


cdef inline void consider_static(Choice* choice, int partner, const ListInfo* pair) noexcept:
    if not choice.projection or pair.count < choice.list.count:
        choice.partner, choice.list = partner, pair[0]
        choice.projection, choice.is_static = UINT32_MAX, True
