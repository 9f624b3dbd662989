"""Document frequencies over many segments."""

from libc.stdint cimport uint8_t, uint32_t

from searchnode.native.base.machine cimport hash_bytes, load64, mix64
from searchnode.native.base.parts cimport TERMS
from searchnode.native.postings.lexicon cimport Lexicon, TermInfo, TermWalk
from searchnode.native.postings.term_filter cimport may_have
from searchnode.native.store.pages cimport Block, block_of
from searchnode.native.store.streams cimport BlockSource


cdef enum:
    CHECK = 0x66726571
    # A segment is large if it has one part in so many of the largest one's documents.
    LARGE_SHARE = 8

cdef BlockSource SOURCE = BlockSource()
SOURCE.check, SOURCE.part = CHECK, TERMS


cdef uint64_t document_frequency(SegmentSet segments, PageReader reader, Slice text) except? 0:
    cdef uint64_t hash = hash_bytes(text.data, text.size), count = 0, large = 0
    cdef uint32_t least = 0
    cdef Lexicon lexicon
    cdef TermInfo found
    cdef int i
    for i in range(segments.count):
        least = max(least, segments.views[i].documents // LARGE_SHARE)
    for i in range(segments.count):
        lexicon = <Lexicon>segments.views[i].lexicon
        if not may_have(lexicon.filter, hash):
            continue
        if segments.views[i].documents >= least:
            large = mix64(large + segments.views[i].id)
        else:
            lexicon.look_up(reader, text, &found)
            count += found.list.count
    return count + sum_over_large(segments, reader, text, least, large) if large else count


cdef uint64_t sum_over_large(
    SegmentSet segments, PageReader reader, Slice text, uint32_t least, uint64_t ids
) except? 0:
    """An entry is the sum, the hash of the segments' ids, the term's size, and the term."""
    cdef uint64_t hash = hash_bytes(text.data, text.size)
    cdef uint64_t[3] head = [0, ids, text.size]
    cdef Block block = block_of(SOURCE, hash ^ ids, 0)
    cdef const uint8_t* at
    cdef Lexicon lexicon
    cdef TermWalk walk
    cdef int i
    if not reader.look_up(&block, 1, 0):
        at = block.data
        if load64(at + 8) == ids and load64(at + 16) == text.size:
            if (at + 24)[:text.size] == text.data[:text.size]:
                return load64(at)
    for i in range(segments.count):
        lexicon = <Lexicon>segments.views[i].lexicon
        if segments.views[i].documents >= least and may_have(lexicon.filter, hash):
            walk = lexicon.walk(reader)
            walk.find(text, hash)
            head[0] += walk.term.list.count
    cdef bytes entry = (<char*>head)[:sizeof(head)] + text.data[:text.size]
    block.data, block.size = entry, len(entry)
    reader.offer(&block, 0)
    return head[0]
