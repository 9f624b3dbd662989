"""The names of a block cache's entries, for the node's next start."""

cimport cython
from libc.stdint cimport uint8_t, uint32_t, uint64_t
from libc.stdlib cimport qsort

from searchnode.native.base.buffer cimport (
    Buffer, Slice, append, append_varint, read_varint, release, reserve,
)
from searchnode.native.base.parts cimport PROJECTIONS, TERMS
from searchnode.native.postings.expansions cimport EXPANSIONS_CHECK
from searchnode.native.postings.lexicon cimport Lexicon, TermInfo
from searchnode.native.store.arena cimport UNIT, Chunk, units_for
from searchnode.native.store.block_cache cimport LARGEST_BLOCK, BlockCache, CachedReader, data_of
from searchnode.native.store.pages cimport Block, block_of
from searchnode.native.store.policy cimport Entry, PolicyState
from searchnode.native.store.streams cimport Stream


cdef enum:
    SLOTS_AT_ONCE = 1024  # under the lock
    IS_TERM = 1 << 30
    LONGEST_TERM = 4096

# A block's is its key and its size. A term's has the key of its segment's entries plus its number,
# and IS_TERM plus where its text is. So names in the order of their keys are in that of the file.
cdef struct Name:
    uint64_t key
    uint32_t size
    float uses

cdef double FULL = 0.98

NAME_SIZE = sizeof(Name)


cdef inline int tier_of(const Name* name) noexcept nogil:
    """The hottest are loaded first. Each tier is a pass over the file, so there are few."""
    return (name.uses >= 4) + (name.uses >= 64)


cdef int by_tier_and_key(const void* a, const void* b) noexcept nogil:
    cdef const Name* first = <const Name*>a
    cdef const Name* second = <const Name*>b
    return tier_of(second) - tier_of(first) or (first.key > second.key) - (first.key < second.key)


def names_in(BlockCache cache not None, list lexicons not None):
    """In the order of loading; and the terms' texts. None, if the cache's lock cannot be had."""
    cdef Buffer names = Buffer(NULL, 0, 0), texts = Buffer(NULL, 0, 0)
    cdef int slot, start = 0
    try:
        reserve(&names, 0)
        reserve(&texts, 0)
        while start < cache.header.policy.slots:
            if not cache.lock():
                return None
            try:
                for slot in range(start, min(start + SLOTS_AT_ONCE, cache.header.policy.slots)):
                    if cache.header.is_ready and cache.policy.entries[slot].is_cached:
                        add_name(cache, slot, lexicons, &names, &texts)
            finally:
                cache.unlock()
            start += SLOTS_AT_ONCE
            with nogil:  # So that a search need not wait for all of it.
                pass
        with nogil:
            qsort(names.data, names.size // sizeof(Name), sizeof(Name), by_tier_and_key)
        return names.data[:names.size], texts.data[:texts.size]
    finally:
        release(&names)
        release(&texts)


cdef int add_name(
    BlockCache cache, int slot, list lexicons, Buffer* names, Buffer* texts
) except -1:
    """Terms that the segment lacks are left out, so that the file has no word but the index's."""
    cdef const Entry* entry = &cache.policy.entries[slot]
    cdef const uint8_t* at = data_of(cache, slot)
    cdef uint32_t part = (<const Chunk*>at - 1).other
    cdef Name name = Name(entry.key, entry.size - sizeof(Chunk), cache.policy.uses_of(entry))
    cdef Lexicon lexicon
    cdef Slice text
    for lexicon in lexicons if part == TERMS else ():
        if entry.value >> 32 == lexicon.entries.check:
            text.size = read_varint(&at)
            text.data, at = at, at + text.size
            name.key, name.size = lexicon.entries.key + read_varint(&at), IS_TERM | texts.size
            if not read_varint(&at) or texts.size >= IS_TERM - LONGEST_TERM:
                return 0
            append_varint(texts, text.size)
            append(texts, text.data, text.size)
            break
    if part == PROJECTIONS or entry.value >> 32 == EXPANSIONS_CHECK:
        return 0
    return append(names, &name, sizeof(name))


@cython.final
cdef class Loader:
    """Reads named entries into the block cache, with the uses that they had."""

    cdef CachedReader reader
    cdef list lexicons, streams
    cdef bytes texts

    def __init__(self, CachedReader reader not None, list lexicons, list streams, bytes texts):
        self.reader, self.lexicons, self.streams = reader, lexicons, streams
        self.texts = texts + bytes(16)  # for the longest varint
        reader.is_sequential = True

    def load(self, bytes names not None):
        """Those of segments that are gone are passed over. Returns whether the cache has room."""
        cdef const Name* name = <const Name*><const char*>names
        cdef const PolicyState* state = &self.reader.cache.header.policy
        cdef size_t i
        try:
            for i in range(len(names) // sizeof(Name)):
                self.reader.start_request()
                self.reader.uses_so_far = name[i].uses if 1 < name[i].uses < 1e9 else 1
                if name[i].size & IS_TERM:
                    self.load_term(&name[i])
                else:
                    self.load_block(&name[i])
                self.reader.let_go()
        finally:
            self.reader.finish()
        return state.used < FULL * state.capacity

    cdef int load_term(self, const Name* name) except -1:
        cdef const uint8_t* end = <const uint8_t*>self.texts + len(self.texts) - 16
        cdef const uint8_t* at = <const uint8_t*>self.texts + (name.size & ~<uint32_t>IS_TERM)
        cdef Lexicon lexicon
        cdef TermInfo term
        cdef size_t size
        for lexicon in self.lexicons:
            if name.key - lexicon.entries.key < lexicon.term_count and at < end:
                if (size := read_varint(&at)) <= LONGEST_TERM and at + size <= end:
                    lexicon.look_up(self.reader, Slice(at, size), &term)
                break
        return 0

    cdef int load_block(self, const Name* name) except -1:
        cdef uint64_t offset, size
        cdef Stream stream
        cdef Block block
        for stream in self.streams:
            if (offset := name.key - stream.key) < stream.size and 0 < name.size <= LARGEST_BLOCK:
                # It fills its chunk, so that no block that would fit there is longer than it is.
                size = UNIT * units_for(name.size) - sizeof(Chunk)
                block = block_of(stream, offset, min(size, stream.size - offset))
                self.reader.fetch(&block, 1, 0)
        return 0
