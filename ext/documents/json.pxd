# Walks stored JSON where it lies. It was parsed when it was indexed, and so is sound.

from libc.stdint cimport uint8_t

from searchnode.native.base.budget cimport Budget
from searchnode.native.base.buffer cimport Buffer, Slice


# Goes through an object or an array.
cdef struct Members:
    const uint8_t* at
    const uint8_t* end
    bint is_object
    Slice name  # in an object: a string, with its quotes
    Slice value


# Keeps a long walk from holding the GIL, and from outlasting its budget.
cdef class Pace:
    cdef Budget budget
    cdef size_t done  # bytes since the last pause

    # Whether it paused. Once the budget is overdue, it raises TimeoutError.
    cdef bint count(self, size_t size) except -1


cdef bint next_member(Members* members, Pace pace) except -1
# Replaces the buffer's bytes by the UTF-8 of a string, and puts a zero byte after them.
cdef int decode_string(Slice string, Buffer* text) except -1
cdef str name_of(Slice string)


cdef inline bint has_members(Slice value) noexcept:
    return value.data[0] in b"{["


cdef inline Members members_of(Slice value) noexcept:
    cdef Members members
    members.at, members.end = value.data + 1, value.data + value.size
    members.is_object, members.name.data, members.name.size = value.data[0] == c"{", NULL, 0
    members.value = members.name
    return members
