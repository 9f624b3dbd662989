"""Reads two disjoint lists as one."""

from libc.string cimport memcpy

from searchnode.native.postings.cursor cimport keep, open_cursor, read_frequencies, rewind
from searchnode.native.simd.dispatch cimport NO_DOCUMENT
from searchnode.native.postings.id_ranges cimport take_between


cdef uint32_t open_union(
    UnionCursor* cursor, const ListInfo* parts, Storage storage
) except? 0 nogil:
    cdef int side
    for side in range(2):
        open_cursor(&cursor.parts[side].cursor, &parts[side], storage, NULL)
    return max(cursor.parts[0].cursor.last_id, cursor.parts[1].cursor.last_id)


cdef void rewind_union(UnionCursor* cursor) noexcept nogil:
    cdef int side
    for side in range(2):
        rewind(&cursor.parts[side].cursor)
        cursor.parts[side].ids[0] = NO_DOCUMENT
        cursor.parts[side].place = cursor.parts[side].first_untaken = 0


cdef inline int held_by(Part* part, const uint32_t* ids, int count, uint32_t* held) except -1 nogil:
    memcpy(held, ids, (count + 1) * sizeof(uint32_t))
    return keep(&part.cursor, held, count)


cdef int keep_in_union(UnionCursor* cursor, uint32_t* ids, int count) except -1 nogil:
    cdef uint32_t only[BATCH_ROOM]
    cdef uint32_t both[BATCH_ROOM]
    cdef int i, taken = 0
    cdef int shared = held_by(&cursor.parts[1], ids, count, both)
    count = held_by(&cursor.parts[0], ids, count, only) + shared
    for i in range(count):
        ids[i] = min(only[taken], both[i - taken])
        taken += ids[i] == only[taken]
    ids[count] = NO_DOCUMENT
    return count


cdef int read_union_frequencies(
    UnionCursor* cursor, const uint32_t* ids, int count, uint32_t* frequencies
) except -1 nogil:
    cdef uint32_t held[BATCH_ROOM]
    cdef uint32_t held_frequencies[BATCH_ROOM]
    cdef int i, side, taken
    for side in range(2):
        taken = held_by(&cursor.parts[side], ids, count, held)
        if taken:
            read_frequencies(&cursor.parts[side].cursor, held, taken, held_frequencies)
        taken = 0
        for i in range(count):
            if ids[i] == held[taken]:
                frequencies[i] = held_frequencies[taken]
                taken += 1
    return 0


cdef inline int refill(Part* part, int useless_bound) except -1 nogil:
    if part.ids[part.place] != NO_DOCUMENT or part.first_untaken == NO_DOCUMENT:
        return 0
    cdef int count = take_between(
        &part.cursor, part.first_untaken, NO_DOCUMENT - 1, useless_bound, part.ids
    )
    part.place = 0
    part.first_untaken = part.ids[count - 1] + 1 if count else NO_DOCUMENT
    return 0


cdef int take_from_union(
    UnionCursor* cursor, int useless_bound, uint32_t* ids, int most
) except -1 nogil:
    cdef Part* only = &cursor.parts[0]
    cdef Part* both = &cursor.parts[1]
    cdef int count
    for count in range(most):
        refill(only, useless_bound)
        refill(both, useless_bound)
        ids[count] = min(only.ids[only.place], both.ids[both.place])
        if ids[count] == NO_DOCUMENT:
            return count
        only.place += ids[count] == only.ids[only.place]
        both.place += ids[count] == both.ids[both.place]
    return most
