"""Writes a segment's terms, lists, positions and columns."""

cimport cython
from libc.stdint cimport uint16_t
from libc.string cimport memcpy

from searchnode.native.base.buffer cimport (
    append, append_varint, release, scratch, shared_start, slice_of,
)
from searchnode.native.base.machine cimport hash_bytes
from searchnode.native.postings.lexicon cimport RESTART_EVERY
from searchnode.native.postings.lists cimport ListFormat
from searchnode.native.postings.reserved cimport is_field_value
from searchnode.native.postings.term_filter cimport fill_filter


@cython.final
cdef class LexiconWriter:
    def __init__(
        self, ListFormat format not None, BlockWriter groups not None, StreamWriter filter not None,
        StreamWriter positions, dict open_columns not None,
    ):
        self.filter = filter
        self.groups, self.open_columns, self.columns = groups, open_columns, {}
        self.lists = ListWriter(format, groups.stream)
        self.positions = None if positions is None else PositionWriter(format, positions)

    def __dealloc__(self):
        release(&self.text)
        release(&self.last_text)
        release(&self.descriptor)
        release(&self.hashes)
        release(&self.dictionary)
        release(&self.restarts)
        release(&self.dictionary_sizes)
        release(&self.key_starts)
        release(&self.keys)

    def finish(self):
        """Without a term, there is one group of none."""
        cdef uint32_t zero = 0, end = self.keys.size
        self.switch_column(b"")
        if not self.key_starts.size:
            append(&self.key_starts, &zero, 4)
            append(&self.restarts, &zero, 2)
        self.end_group()
        self.groups.finish()
        append(&self.key_starts, &end, 4)
        self.groups.index.put(self.dictionary_sizes.data, self.dictionary_sizes.size)
        self.groups.index.put(self.key_starts.data, self.key_starts.size)
        self.groups.index.put(self.keys.data, self.keys.size)
        fill_filter(&self.dictionary, <uint64_t*>self.hashes.data, self.hashes.size // 8)
        self.filter.put(self.dictionary.data, self.dictionary.size)

    cdef int begin_term(self, Slice text, uint64_t expected) except -1 nogil:
        """A posting takes about two bytes, and a group half a block."""
        if 4 * expected >= self.groups.stream.block_size:
            self.end_group()
        memcpy(scratch(&self.text, text.size), text.data, text.size)
        if shared_start(text, self.prefix) < self.prefix.size or (
            not self.prefix.size and is_field_value(text)
        ):
            with gil:
                self.switch_column(text.data[:text.size])
        self.lists.begin(expected)
        return 0

    cdef int add(
        self, uint32_t id, uint32_t frequency, const uint32_t* positions, uint32_t position_count
    ) except -1 nogil:
        if self.positions is not None:
            self.positions.add(positions, position_count)
        if self.column is not None:
            self.column.add(&id, 1)
        return self.lists.add(id, frequency)

    cdef int end_term(self) except -1 nogil:
        if not self.lists.count:
            return 0
        cdef Slice text = Slice(self.text.data, self.text.size)
        cdef size_t shared = shared_start(text, Slice(self.last_text.data, self.last_text.size))
        cdef uint32_t key_start = self.keys.size
        cdef uint16_t start = self.dictionary.size
        cdef bint restarts = self.group_terms % RESTART_EVERY == 0
        cdef uint64_t hash = hash_bytes(text.data, text.size)
        append(&self.hashes, &hash, sizeof(hash))
        if not self.group_terms:
            append(&self.key_starts, &key_start, 4)
            append(&self.keys, text.data, min(shared + 1, text.size))
        if restarts:
            append(&self.restarts, &start, 2)
            shared = 0
        append_varint(&self.dictionary, shared)
        append_varint(&self.dictionary, text.size - shared)
        append(&self.dictionary, text.data + shared, text.size - shared)
        if self.positions is not None:
            if restarts:
                append_varint(&self.dictionary, self.positions.start)
            append_varint(&self.dictionary, self.positions.finish())
        self.postings += self.lists.count
        self.descriptor.size = 0
        self.lists.finish(&self.descriptor)
        self.list_bytes += self.descriptor.size + self.lists.size
        append_varint(&self.dictionary, self.descriptor.size)
        append(&self.dictionary, self.descriptor.data, self.descriptor.size)

        self.text, self.last_text = self.last_text, self.text
        self.group_terms += 1
        if self.column is not None:
            self.column.end_value()
        if 2 * (self.groups.block_size() + self.dictionary.size) >= self.groups.stream.block_size:
            self.end_group()
        return 0

    cdef int end_group(self) except -1 nogil:
        cdef uint32_t size = self.dictionary.size + self.restarts.size
        if not size:
            return 0
        self.groups.stream.put(self.dictionary.data, self.dictionary.size)
        self.groups.stream.put(self.restarts.data, self.restarts.size)
        self.groups.end_block(self.group_terms)
        self.dictionary.size = self.restarts.size = self.group_terms = 0
        return append(&self.dictionary_sizes, &size, 4)

    cdef int switch_column(self, bytes text) except -1:
        """To that of the field whose value the term is, if it is one."""
        cdef uint32_t number = self.groups.records + self.group_terms
        if self.column is not None and number > self.first_of_column:
            self.column.write(self.open_columns[self.column_prefix]())
            self.columns[self.column_prefix] = self.first_of_column, number
        self.column, self.column_prefix = None, text[:text.find(b"=", 1) + 1]
        if self.column_prefix in self.open_columns:
            self.column, self.first_of_column = ColumnWriter(self.lists.format.documents), number
        else:
            self.column_prefix = b""
        self.prefix = slice_of(self.column_prefix)
        return 0
