# The terms that are no words. Each starts with RESERVED, and its second byte tells its kind.
# docs/format.md lists them.

from searchnode.native.base.buffer cimport Slice


cdef enum:
    RESERVED = 61  # "=", which is in no word


cdef inline bint is_field_value(Slice term) noexcept nogil:
    return term.size > 1 and term.data[0] == RESERVED and c"0" <= term.data[1] <= c"9"


# Its frequency in a document is that of the words which add nothing to the length. So a merge can
# tell the exact length of a document that it drops.
cdef inline Slice uncounted_term() noexcept nogil:
    return Slice(<const unsigned char*>b"=#\0\0\0\0\0\0", 2)  # Its reader takes eight bytes.


cdef inline bint is_uncounted_term(Slice term) noexcept nogil:
    return term.size == 2 and term.data[0] == RESERVED and term.data[1] == c"#"
