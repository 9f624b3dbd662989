"""Reads two disjoint lists as one."""

from libc.string cimport memcpy

from searchnode.native.postings.cursor cimport (
    CursorMethods, keep, open_cursor, read_frequencies, rewind,
)
from searchnode.native.postings.id_ranges cimport take_between
from searchnode.native.postings.lists cimport CUSTOM
from searchnode.native.simd.dispatch cimport MAX_CHUNK, NO_DOCUMENT


cdef CursorMethods METHODS = CursorMethods(
    rewind_union, keep_in_union, read_in_union, next_in_union
)


cdef int read_as_union(Cursor* cursor, Part* parts) except -1:
    cdef int side
    for side in range(2):
        open_cursor(&parts[side].cursor, &cursor.list.parts[side], cursor.storage, NULL)
    cursor.methods, cursor.state, cursor.list.kind = &METHODS, parts, CUSTOM
    cursor.last_id = max(parts[0].cursor.last_id, parts[1].cursor.last_id)
    return 0


cdef void rewind_union(Cursor* cursor) noexcept nogil:
    cdef Part* parts = <Part*>cursor.state
    cdef int side
    for side in range(2):
        rewind(&parts[side].cursor)
        parts[side].ids[0] = NO_DOCUMENT
        parts[side].place = parts[side].first_untaken = 0


cdef inline int held_by(Part* part, const uint32_t* ids, int count, uint32_t* held) except -1 nogil:
    memcpy(held, ids, (count + 1) * sizeof(uint32_t))
    return keep(&part.cursor, held, count)


cdef int keep_in_union(Cursor* cursor, uint32_t* ids, int count) except -1 nogil:
    cdef Part* parts = <Part*>cursor.state
    cdef uint32_t only[BATCH_ROOM]
    cdef uint32_t both[BATCH_ROOM]
    cdef int i, taken = 0
    count = held_by(&parts[0], ids, count, only) + held_by(&parts[1], ids, count, both)
    for i in range(count):
        ids[i] = min(only[taken], both[i - taken])
        taken += ids[i] == only[taken]
    ids[count] = NO_DOCUMENT
    return count


cdef int read_in_union(
    Cursor* cursor, const uint32_t* ids, int count, uint32_t* frequencies
) except -1 nogil:
    cdef Part* parts = <Part*>cursor.state
    cdef uint32_t held[BATCH_ROOM]
    cdef uint32_t held_frequencies[BATCH_ROOM]
    cdef int i, side, taken
    for side in range(2):
        if taken := held_by(&parts[side], ids, count, held):
            read_frequencies(&parts[side].cursor, held, taken, held_frequencies)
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


cdef int next_in_union(Cursor* cursor, int useless_bound) except -1 nogil:
    cdef Part* only = <Part*>cursor.state
    cdef Part* both = only + 1
    cdef uint32_t id
    cursor.count, cursor.has_frequencies = 0, False
    while cursor.count < MAX_CHUNK:
        refill(only, useless_bound)
        refill(both, useless_bound)
        cursor.ids[cursor.count] = id = min(only.ids[only.place], both.ids[both.place])
        if id == NO_DOCUMENT:
            break
        only.place += id == only.ids[only.place]
        both.place += id == both.ids[both.place]
        cursor.count += 1
    cursor.ids[cursor.count] = NO_DOCUMENT
    return cursor.count
