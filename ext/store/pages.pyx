"""Plans reads, runs them, and checks what comes back."""

cimport cython
from posix.mman cimport munmap
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memmove

from searchnode.native.base.buffer cimport append, out_of_memory, release, reserve, scratch
from searchnode.native.base.counters cimport count_read
from searchnode.native.base.machine cimport (
    OVERREAD, nanoseconds, reserve_pages, spin_lock, spin_unlock,
)
from searchnode.native.store.streams cimport place_of_page, size_of_page

import os

from searchnode.errors import DamagedIndexError
from searchnode.native.base.counters import PARTS


cdef extern from "disk.h" nogil:
    void advise(int descriptor, uint64_t offset, size_t size, bint is_wanted)
    bint read_if_cached(DiskRead* read)
    void finish_read(DiskRead* read)
    void read_together(DiskRead* reads, int count)
    void forget_contexts()

cpdef enum:
    # A request of this size takes a third longer than one of 4 KB, and counts as one.
    REQUEST_SIZE = 65536

cdef enum:
    ALIGNMENT = 4096  # of direct I/O
    # Most regions fit in a frame. Frames are mapped, since malloc keeps each thread's peak.
    FRAME_SIZE = REQUEST_SIZE + ALIGNMENT
    MAX_SPARE_FRAMES = 64
    # A reader keeps so many reads' worth of regions that nobody holds, and searches so many.
    KEPT_READS = 4
    SEARCHED_REGIONS = 48
    # With the page cache, a copy for `malloc` is cheaper than a frame.
    LARGEST_SMALL_REGION = 16384

cdef uint8_t* spare_frames[MAX_SPARE_FRAMES]
cdef int spare_count = 0, max_spare = 8, frame_lock = 0


def keep_spare_memory(size_t size):
    """How much this process keeps of the memory that its readers have read into."""
    global max_spare, spare_count
    spin_lock(&frame_lock)
    max_spare = min(size // FRAME_SIZE, <size_t>MAX_SPARE_FRAMES)
    while spare_count > max_spare:
        spare_count -= 1
        munmap(spare_frames[spare_count], FRAME_SIZE)
    spin_unlock(&frame_lock)


def _after_fork():
    global frame_lock, spare_count
    frame_lock = spare_count = 0
    forget_contexts()


os.register_at_fork(after_in_child=_after_fork)


cdef int allocate(Region* region, size_t size, bint is_aligned) except -1 nogil:
    global spare_count
    region.data, region.capacity = NULL, max(size + OVERREAD, <size_t>FRAME_SIZE)
    if size <= LARGEST_SMALL_REGION and not is_aligned:
        region.data, region.capacity = <uint8_t*>malloc(size + OVERREAD), 0
    else:
        spin_lock(&frame_lock)
        if spare_count and region.capacity == FRAME_SIZE:
            spare_count -= 1
            region.data = spare_frames[spare_count]
        spin_unlock(&frame_lock)
        if region.data == NULL:
            region.data = reserve_pages(region.capacity)
    return out_of_memory() if region.data == NULL else 0


cdef void deallocate(const Region* region) noexcept nogil:
    global spare_count
    if not region.capacity:
        free(region.data)
        return
    spin_lock(&frame_lock)
    cdef bint is_kept = region.capacity == FRAME_SIZE and spare_count < max_spare
    if is_kept:
        spare_frames[spare_count] = region.data
        spare_count += 1
    spin_unlock(&frame_lock)
    if not is_kept:
        munmap(region.data, region.capacity)


cdef inline uint64_t end_of_page(Stream stream, uint64_t number) noexcept nogil:
    return place_of_page(stream, number) + size_of_page(stream, number) + stream.trailer_size


cdef inline bint are_neighbours(Stream stream, uint64_t number) noexcept nogil:
    """Whether the next page follows in the file, as it does but for the ends of some values."""
    return place_of_page(stream, number + 1) - end_of_page(stream, number) < ALIGNMENT


cdef inline uint64_t aligned_size(uint64_t start, uint64_t end) noexcept nogil:
    return ((end + ALIGNMENT - 1) // ALIGNMENT - start // ALIGNMENT) * ALIGNMENT


cdef class PageReader:
    """`is_sequential` is for one that reads whole streams, and should read far ahead."""

    def __init__(self, bint is_direct=False, Counters counters=None, bint is_sequential=False):
        self.is_direct, self.counters, self.may_wait = is_direct, counters, True
        self.is_sequential = is_sequential

    def __dealloc__(self):
        self.suspends = self.is_suspended = False
        PageReader.let_go(self)
        self.drop_regions(0)
        release(&self.regions)
        release(&self.disk_reads)

    def read_range(self, Stream stream not None, uint64_t offset, size_t size):
        """Past the cache."""
        cdef Block block = block_of(stream, offset, size)
        return self.peek(&block)[:size] if size else b""

    @cython.final
    cdef int fetch(self, Block* blocks, int count, double benefit) except -1 nogil:
        cdef const uint8_t* cached
        cdef Region* region
        cdef Block* block
        cdef int i
        if not self.look_up(blocks, count, benefit):
            return 0
        for i in range(count):
            block = &blocks[i]
            if block.data != NULL:
                continue
            if (region := self.region_of(block)) == NULL:
                self.read(block, count - i)
                region = self.region_of(block)
            block.data = region.data + (block.offset - region.start)
            if (cached := self.offer(block, benefit)) != NULL:
                block.data = cached
            elif not region.is_held:
                region.is_held = True
                self.held_bytes += region.end - region.start
        return 0

    @cython.final
    cdef int fetch_into(self, Block* block, Buffer* copy) except -1 nogil:
        cdef const uint8_t* cached
        cdef Block found = block[0]
        block.size = 0  # After an error it covers nothing.
        if self.look_up(&found, 1, 0):
            found.data = self.peek(&found)
            if (cached := self.offer(&found, 0)) == NULL:
                cached = <uint8_t*>memcpy(scratch(copy, found.size), found.data, found.size)
            found.data = cached
        block[0] = found
        return 0

    @cython.final
    cdef const uint8_t* move(
        self, Extent* extent, uint64_t offset, size_t size, Buffer* joined
    ) except NULL nogil:
        cdef Block* block = &extent.block
        cdef size_t part, block_size = (<Stream>block.source).block_size
        if offset < extent.start or offset + size > extent.end:
            beyond(<Stream>block.source, offset + size)
        scratch(joined, 0)
        while joined.size < size:
            if not block.offset <= offset < block.offset + block.size:
                block.low = block.offset = offset - (offset - extent.start) % block_size
                block.size = min(<uint64_t>block_size, extent.end - block.offset)
                block.high = extent.end
                self.fetch_into(block, &extent.copy)
            part = min(size - joined.size, <size_t>(block.offset + block.size - offset))
            if part == size:
                return block.data + (offset - block.offset)
            append(joined, block.data + (offset - block.offset), part)
            offset += part
        return joined.data

    @cython.final
    cdef const uint8_t* peek(self, const Block* block) except NULL nogil:
        cdef Region* region = self.region_of(block)
        cdef Block wanted = block[0]
        if region == NULL:
            wanted.data = NULL
            self.read(&wanted, 1)
            region = self.region_of(block)
        return region.data + (block.offset - region.start)

    @cython.final
    cdef int read(self, const Block* blocks, int count) except -1 nogil:
        if not self.suspends:  # Else its last attempt's may be needed again.
            self.drop_regions(KEPT_READS * REQUEST_SIZE)
        cdef bint is_complete = False
        cdef DiskRead* reads
        cdef int i
        self.first_planned, self.planned_part = self.regions.size // sizeof(Region), blocks.part
        self.disk_reads.size = 0
        try:
            for i in range(min(count, READS_AT_ONCE)):
                if blocks[i].data == NULL and self.region_of(&blocks[i]) == NULL:
                    self.plan(&blocks[i])
            reads = <DiskRead*>self.disk_reads.data
            count = self.disk_reads.size // sizeof(DiskRead)
            self.is_suspended = self.suspends and self.is_direct and count
            for i in range(count):
                self.is_suspended &= not reads[i].is_evicted
            self.run(reads, count, blocks.part)
            self.check_planned()
            is_complete = True
        finally:
            if not (is_complete or self.is_suspended):
                self.drop_planned()
        return 0

    @cython.final
    cdef void resume(self) noexcept:
        """A failure is met again by a read that waits, and is reported then."""
        cdef const DiskRead* reads = <DiskRead*>self.disk_reads.data
        cdef size_t i, count = self.disk_reads.size // sizeof(DiskRead)
        if not self.is_suspended:
            return
        self.is_suspended = False
        try:
            if all([reads[i].done for i in range(count)]):
                self.check_planned()
                return
        except DamagedIndexError:
            pass
        self.drop_planned()
        self.suspends = False

    @cython.final
    cdef int count_suspended(self, uint64_t elapsed) except -1:
        cdef uint64_t requests = 0, size = 0
        cdef size_t i
        for i in range(self.disk_reads.size // sizeof(DiskRead)):
            add_up(<DiskRead*>self.disk_reads.data + i, &requests, &size)
        return self.count(requests, size, self.planned_part, elapsed)

    @cython.final
    cdef const uint8_t* keep(self, const Block* block, double benefit) except NULL nogil:
        cdef const uint8_t* cached = self.offer(block, benefit)
        if cached != NULL:
            return cached
        cdef Region region = Region(NULL, 0, 0, 0, NULL, 0, True)
        reserve(&self.regions, sizeof(Region))
        allocate(&region, block.size, False)
        append(&self.regions, &region, sizeof(Region))
        return <uint8_t*>memcpy(region.data, block.data, block.size)

    @cython.final
    cdef void let_go_of_uncached(self) noexcept nogil:
        cdef Region* regions = <Region*>self.regions.data
        cdef size_t place
        for place in range(self.regions.size // sizeof(Region)):
            regions[place].is_held &= regions[place].source == NULL
        self.held_bytes = 0

    cdef void let_go(self) noexcept nogil:
        cdef size_t place
        self.held_bytes = 0
        for place in range(self.regions.size // sizeof(Region)):
            (<Region*>self.regions.data)[place].is_held = False
        if not self.suspends:
            self.drop_regions(KEPT_READS * REQUEST_SIZE)

    cpdef void finish(self) noexcept:
        self.let_go()
        if not self.is_suspended:
            self.drop_regions(0)

    @cython.final
    cdef bytes read_file(self, File file, uint64_t offset, size_t size, IndexPart part):
        cdef DiskRead read = read_of(self, file, offset, offset + size)
        cdef Region region
        allocate(&region, read.size, self.is_direct)
        try:
            read.target = region.data
            self.run(&read, 1, part)
            return b"" if read.done < read.needed else region.data[read.needed - size:read.needed]
        finally:
            deallocate(&region)

    cdef int look_up(self, Block* blocks, int count, double benefit) noexcept nogil:
        cdef int i
        for i in range(count):
            blocks[i].data = NULL
        return count

    cdef int count_missing(self, const Block* blocks, int count) noexcept nogil:
        return count

    cdef const uint8_t* offer(self, const Block* block, double benefit) noexcept nogil:
        return NULL

    @cython.final
    cdef Region* region_of(self, const Block* block) noexcept nogil:
        cdef Region* region = <Region*>(self.regions.data + self.regions.size)
        for _ in range(min(self.regions.size // sizeof(Region), <size_t>SEARCHED_REGIONS)):
            region -= 1
            if region.key == (<BlockSource>block.source).key and (
                region.start <= block.offset and block.offset + block.size <= region.end
            ):
                return region
        return NULL

    @cython.final
    cdef int plan(self, const Block* block) except -1 nogil:
        """Adds a region, and a read for each run of its pages that are neighbours."""
        cdef size_t page_size = (<Stream>block.source).page_size, total = 0
        cdef uint64_t size = (<Stream>block.source).size
        if not block.size or block.offset + block.size > size:
            beyond(<Stream>block.source, block.offset + block.size)
        cdef size_t largest = REQUEST_SIZE if self.is_direct or self.is_sequential else 0
        cdef uint64_t high = size if self.is_sequential else min(block.high, size)
        cdef uint64_t page, first = block.offset // page_size
        cdef uint64_t last = (block.offset + block.size - 1) // page_size
        while (last + 1) * page_size < high and are_neighbours(
            <Stream>block.source, last
        ) and largest >= aligned_size(
            place_of_page(<Stream>block.source, first), end_of_page(<Stream>block.source, last + 1)
        ):
            last += 1
        while first * page_size > block.low and are_neighbours(
            <Stream>block.source, first - 1
        ) and largest >= aligned_size(
            place_of_page(<Stream>block.source, first - 1), end_of_page(<Stream>block.source, last)
        ):
            first -= 1

        cdef Region region = Region(
            block.source, (<Stream>block.source).key, first * page_size,
            min((last + 1) * page_size, size), NULL, 0, False,
        )
        cdef DiskRead read
        cdef size_t place = self.disk_reads.size
        for page in range(first, last + 1):
            if page == last or not are_neighbours(<Stream>block.source, page):
                read = read_of(
                    self, (<Stream>block.source).file, place_of_page(<Stream>block.source, first),
                    end_of_page(<Stream>block.source, page),
                )
                append(&self.disk_reads, &read, sizeof(read))
                total, first = total + read.size, page + 1
        reserve(&self.regions, sizeof(Region))
        allocate(&region, total, self.is_direct)
        append(&self.regions, &region, sizeof(Region))
        while place < self.disk_reads.size:
            (<DiskRead*>(self.disk_reads.data + place)).target = region.data
            region.data += (<DiskRead*>(self.disk_reads.data + place)).size
            place += sizeof(DiskRead)
        return 0

    @cython.final
    cdef int run(self, DiskRead* reads, int count, IndexPart part) except -1 nogil:
        """What the page cache has is no read from the disk, and keeps the GIL."""
        cdef uint64_t started, requests, size
        cdef int i, missing = 0
        for i in range(count):
            missing += self.is_direct or not read_if_cached(&reads[i])
        if not missing:
            return 0
        if not self.may_wait:
            with gil:
                raise BlockingIOError
        started, requests, size = nanoseconds(), 0, 0
        for i in range(count):
            if not reads[i].done:
                add_up(&reads[i], &requests, &size)
        with nogil:
            wait_for(reads, count, self.is_direct)
        return self.count(requests, size, part, nanoseconds() - started)

    @cython.final
    cdef int count(
        self, uint64_t requests, uint64_t size, IndexPart part, uint64_t elapsed
    ) except -1 nogil:
        self.requests[<int>part] += requests
        if self.disk is not None:
            with gil:
                counts = self.disk.setdefault(PARTS[<int>part], {"reads": 0, "bytes": 0})
                counts["reads"] += requests
                counts["bytes"] += size
        if self.counters is not None:
            count_read(&self.counters.metrics.disk[<int>part], requests, size, elapsed)
        return 0

    @cython.final
    cdef int check_planned(self) except -1 nogil:
        cdef const DiskRead* reads = <DiskRead*>self.disk_reads.data
        cdef size_t place
        for place in range(self.first_planned, self.regions.size // sizeof(Region)):
            reads += self.check(<Region*>self.regions.data + place, reads)
        return 0

    @cython.final
    cdef void drop_planned(self) noexcept nogil:
        while self.regions.size > self.first_planned * sizeof(Region):
            self.regions.size -= sizeof(Region)
            deallocate(<Region*>(self.regions.data + self.regions.size))

    @cython.final
    cdef int check(self, Region* region, const DiskRead* reads) except -1 nogil:
        """Verifies its pages and closes the gaps between them. Returns how many reads it had."""
        cdef size_t size, page_size = (<Stream>region.source).page_size
        cdef uint64_t page, first = region.start // page_size
        cdef const DiskRead* read = reads
        cdef const uint8_t* data
        for page in range(first, (region.end - 1) // page_size + 1):
            if page > first and not are_neighbours(<Stream>region.source, page - 1):
                read += 1
            if read.done < read.needed:
                with gil:
                    fault = f"cannot be read: {os.strerror(read.error)}"
                    (<Stream>region.source).fail(page, fault if read.error else "is cut short")
            data = read.target + (place_of_page(<Stream>region.source, page) - read.offset)
            size = size_of_page(<Stream>region.source, page)
            (<Stream>region.source).verify(page, data, size)
            memmove(region.data + (page - first) * page_size, data, size)
        return read - reads + 1

    @cython.final
    cdef void drop_regions(self, size_t kept_bytes) noexcept nogil:
        """The oldest first, and none that is held."""
        cdef Region* regions = <Region*>self.regions.data
        cdef size_t place, kept = 0, size = 0, count = self.regions.size // sizeof(Region)
        for place in range(count):
            size += 0 if regions[place].is_held else regions[place].end - regions[place].start
        for place in range(count):
            if regions[place].is_held or size <= kept_bytes and regions[place].source != NULL:
                regions[kept] = regions[place]
                kept += 1
            else:
                size -= regions[place].end - regions[place].start
                deallocate(&regions[place])
        self.regions.size = kept * sizeof(Region)


cdef inline DiskRead read_of(
    PageReader reader, File file, uint64_t start, uint64_t end
) noexcept nogil:
    if not reader.is_direct:
        return DiskRead(file.descriptor, start, end - start, NULL, end - start, 0, 0, False)
    cdef bint is_evicted = file.direct_descriptor < 0
    cdef uint64_t offset = start // ALIGNMENT * ALIGNMENT
    return DiskRead(
        file.descriptor if is_evicted else file.direct_descriptor,
        offset, aligned_size(start, end), NULL, end - offset, 0, 0, is_evicted,
    )


cdef inline void add_up(const DiskRead* read, uint64_t* requests, uint64_t* size) noexcept nogil:
    requests[0] += (read.size + REQUEST_SIZE - 1) // REQUEST_SIZE
    size[0] += aligned_size(read.offset, read.offset + read.size)


cdef void wait_for(DiskRead* reads, int count, bint is_direct) noexcept nogil:
    cdef int i
    for i in range(count if count > 1 else 0):
        if not reads[i].done and (reads[i].is_evicted or not is_direct):
            advise(reads[i].descriptor, reads[i].offset, reads[i].size, True)
    for i in range(count if count > 1 and is_direct else 0):
        if i % READS_AT_ONCE == 0:
            read_together(reads + i, min(count - i, READS_AT_ONCE))
    for i in range(count):
        finish_read(&reads[i])
        if reads[i].is_evicted:
            advise(reads[i].descriptor, reads[i].offset, reads[i].size, False)


cdef int beyond(Stream stream, uint64_t end) except -1 nogil:
    with gil:
        raise DamagedIndexError(
            f"{stream.file.path} is damaged: it refers to byte {end} of {stream.name}."
        )
