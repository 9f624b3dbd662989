"""The format of a segment's posting lists."""

cimport cython
from libc.stdint cimport UINT64_MAX

from searchnode.native.base.buffer cimport bytes_of
from searchnode.native.postings.bm25 cimport fill_norms
from searchnode.native.postings.codecs cimport codec_named


@cython.final
cdef class ListFormat:
    """`lengths` has a byte for each document. Bounds hold as they are at `bound_mean_length`."""

    def __init__(self, schema, lengths not None, float bound_mean_length):
        self.codec = codec_named(schema.chunk_codec)
        self.chunk_size = schema.chunk_size
        self.documents = len(lengths)
        self.min_for_bitmap = UINT64_MAX
        if schema.bitmap_share:
            self.min_for_bitmap = max(len(lengths) // schema.bitmap_share, self.chunk_size) + 1
        self.lengths, self.length_memory = bytes_of(lengths).data, lengths
        self.bound_mean_length = bound_mean_length
        fill_norms(self.bound_norms, schema.k1, schema.b, bound_mean_length)
