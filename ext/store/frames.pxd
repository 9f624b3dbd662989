# Memory for the block cache's blocks of the usual size: frames, cut from slabs of one huge page.
#
# Memory goes back to the system only in whole slabs. Giving back a frame would split its huge
# page, and with them all split, queries on a 1.5 GB index took up to 15% longer.

from libc.stdint cimport uint8_t
from libc.stdlib cimport free, qsort, realloc

from searchnode.native.base.machine cimport HUGE_PAGE_SIZE, allocate_huge, release_pages


cdef enum:
    FRAME = 16384
    FRAMES_IN_SLAB = HUGE_PAGE_SIZE // FRAME

cdef struct Frames:
    uint8_t** slabs
    uint8_t** spare
    size_t slab_count, spare_count


# NULL if there is no memory.
cdef inline uint8_t* take_frame(Frames* frames) noexcept nogil:
    if not frames.spare_count and not add_slab(frames):
        return NULL
    frames.spare_count -= 1
    return frames.spare[frames.spare_count]


cdef inline void return_frame(Frames* frames, uint8_t* frame) noexcept nogil:
    frames.spare[frames.spare_count] = frame
    frames.spare_count += 1


cdef inline bint add_slab(Frames* frames) noexcept nogil:
    cdef size_t frame, table_size = (frames.slab_count + 1) * sizeof(uint8_t*)
    cdef void* larger = realloc(frames.slabs, table_size)
    if larger == NULL:
        return False
    frames.slabs = <uint8_t**>larger
    larger = realloc(frames.spare, table_size * FRAMES_IN_SLAB)
    if larger == NULL:
        return False
    frames.spare = <uint8_t**>larger
    cdef uint8_t* slab = <uint8_t*>allocate_huge(HUGE_PAGE_SIZE)
    if slab == NULL:
        return False
    frames.slabs[frames.slab_count] = slab
    frames.slab_count += 1
    for frame in range(FRAMES_IN_SLAB):
        return_frame(frames, slab + (FRAMES_IN_SLAB - 1 - frame) * FRAME)
    return True


# Takes the spare frames of the `count` highest slabs out of use, and returns where those slabs
# start. The owner moves its frames from there on to new ones, and then calls `free_slabs`.
cdef inline const uint8_t* close_slabs(Frames* frames, size_t count) noexcept nogil:
    qsort(frames.slabs, frames.slab_count, sizeof(uint8_t*), compare_addresses)
    cdef const uint8_t* start = frames.slabs[frames.slab_count - count]
    cdef size_t i, spare_count = frames.spare_count
    frames.spare_count = 0
    for i in range(spare_count):
        if frames.spare[i] < start:
            return_frame(frames, frames.spare[i])
    return start


cdef inline void free_slabs(Frames* frames, size_t count) noexcept nogil:
    cdef uint8_t* slab
    for _ in range(count):
        frames.slab_count -= 1
        slab = frames.slabs[frames.slab_count]
        release_pages(slab, slab + HUGE_PAGE_SIZE)  # `free` may keep them.
        free(slab)


cdef inline void release_frames(Frames* frames) noexcept nogil:
    free_slabs(frames, frames.slab_count)
    free(frames.slabs)
    free(frames.spare)


cdef inline int compare_addresses(const void* a, const void* b) noexcept nogil:
    return ((<size_t*>a)[0] > (<size_t*>b)[0]) - ((<size_t*>a)[0] < (<size_t*>b)[0])
