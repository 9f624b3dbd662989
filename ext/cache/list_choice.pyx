"""Chooses among the static cache's pairs."""

from libc.stdint cimport uint32_t


cdef void choose_static(
    Choices* choices, const TermInfo* terms, int count, StaticCache cache
) noexcept:
    cdef ListInfo pair
    cdef bint is_found = False
    cdef int a, b
    pick_rarest(choices, terms, count)
    for a in range(choices.count):
        for b in range(a):
            if cache.find_pair(
                terms[choices.of[a].term].number, terms[choices.of[b].term].number, &pair
            ):
                is_found = True
                consider(&choices.of[a], b, &pair)
                pair.skips_frequencies = not pair.skips_frequencies
                consider(&choices.of[b], a, &pair)
    choices.count = choices.count if is_found else 0
    for a in range(choices.count):
        if choices.of[a].list.count < choices.of[choices.lead].list.count:
            choices.lead = a
    mark_implied(choices)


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
            choices.of[place] = Choice(term, -1, False, terms[term].list)


cdef inline void consider(Choice* choice, int partner, const ListInfo* pair) noexcept:
    if choice.partner < 0 or pair.count < choice.list.count:
        choice.partner, choice.list = partner, pair[0]


cdef void mark_implied(Choices* choices) noexcept:
    """The lead goes first. A term that vouches for another is itself never implied."""
    cdef uint32_t vouching = 0
    cdef int i, place
    for i in range(choices.count):
        place = (choices.lead + i) % choices.count
        if choices.of[place].partner >= 0 and not choices.of[place].is_implied:
            vouching |= 1 << place
            place = choices.of[place].partner
            choices.of[place].is_implied |= not vouching >> place & 1
