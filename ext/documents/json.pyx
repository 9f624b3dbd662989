"""Finds the members of JSON, and decodes its strings."""

cimport cython
from libc.stdint cimport uint32_t
from libc.string cimport memchr, memcpy

from searchnode.native.base.buffer cimport release, scratch


cdef enum:
    BYTES_BETWEEN_PAUSES = 1 << 18
    MEMBER_COST = 64  # in bytes that take as long
    BACKSLASH = 92


@cython.final
@cython.no_gc
cdef class Pace:
    def __init__(self, Budget budget not None):
        self.budget = budget

    cdef bint count(self, size_t size) except -1:
        self.done += size + MEMBER_COST
        if self.done < BYTES_BETWEEN_PAUSES:
            return False
        self.done = 0
        self.budget.pause()
        return True


cdef bint next_member(Members* members, Pace pace) except -1:
    cdef const uint8_t* at = next_token(members.at, members.end)
    if at == members.end or at[0] in b"}]":
        return False
    if members.is_object:
        members.name = Slice(at, string_end(at, members.end) - at)
        if (at := next_token(at + members.name.size, members.end)) == members.end:
            return False
    if at[0] in b"{[" and members.end - at > BYTES_BETWEEN_PAUSES:
        with nogil:
            members.at = value_end(at, members.end)
    else:
        members.at = value_end(at, members.end)
    members.value = Slice(at, members.at - at)
    pace.count(members.value.size)
    return True


cdef inline const uint8_t* next_token(const uint8_t* at, const uint8_t* end) noexcept:
    while at < end and (at[0] <= c" " or at[0] in b",:"):
        at += 1
    return at


cdef inline const uint8_t* string_end(const uint8_t* at, const uint8_t* end) noexcept nogil:
    cdef size_t backslashes = 1
    while backslashes % 2:
        if (at := <const uint8_t*>memchr(at + 1, c'"', end - at - 1)) == NULL:
            return end
        backslashes = 0
        while (at - backslashes - 1)[0] == BACKSLASH:
            backslashes += 1
    return at + 1


cdef inline const uint8_t* value_end(const uint8_t* at, const uint8_t* end) noexcept nogil:
    cdef int depth = 0
    if at[0] not in b'{["':
        while at < end and at[0] > c" " and at[0] not in b",}]":
            at += 1
        return at
    while at < end:
        depth += (at[0] in b"{[") - (at[0] in b"}]")
        at = string_end(at, end) if at[0] == c'"' else at + 1
        if not depth:
            break
    return at


cdef int decode_string(Slice string, Buffer* text) except -1:
    """No escape is shorter than what it stands for."""
    cdef const uint8_t* at = string.data + 1
    cdef const uint8_t* end = string.data + string.size - 1
    cdef const uint8_t* escape
    cdef uint8_t* out = scratch(text, string.size)
    cdef uint32_t code
    while at < end:
        if (escape := <const uint8_t*>memchr(at, BACKSLASH, end - at)) == NULL:
            escape = end
        memcpy(out, at, escape - at)
        out, at = out + (escape - at), escape + 2
        if escape == end:
            break
        code = escaped(escape[1])
        if code == c"u" and at + 4 <= end:
            code, at = hexadecimal(at), at + 4
        if 0xD800 <= code < 0xDC00 and at + 6 <= end:
            code, at = 0x10000 + ((code & 0x3FF) << 10 | hexadecimal(at + 2) & 0x3FF), at + 6
        out = write_utf8(out, code)
    out[0], text.size = 0, out - text.data
    return 0


cdef str name_of(Slice string):
    if memchr(string.data, BACKSLASH, string.size) == NULL:
        return (<const char*>string.data)[1:string.size - 1].decode("utf-8")
    cdef Buffer text = Buffer(NULL, 0, 0)
    try:
        decode_string(string, &text)
        return (<const char*>text.data)[:text.size].decode("utf-8")
    finally:
        release(&text)


cdef inline uint8_t escaped(uint8_t letter) noexcept:
    cdef const char* letters = b"btn?fr"  # in the order of their codes, from 8 on
    cdef const char* found = <const char*>memchr(letters, letter, 6)
    return letter if found == NULL else 8 + (found - letters)


cdef inline uint32_t hexadecimal(const uint8_t* digits) noexcept:
    cdef uint32_t i, code = 0
    for i in range(4):
        code = code << 4 | (digits[i] & 15) + 9 * (digits[i] > c"9")
    return code


cdef inline uint8_t* write_utf8(uint8_t* out, uint32_t code) noexcept:
    cdef int i, more = (code >= 0x80) + (code >= 0x800) + (code >= 0x10000)
    out[0] = 0xFF80 >> more | code >> 6 * more if more else code
    for i in range(more):
        out[1 + i] = 0x80 | code >> 6 * (more - 1 - i) & 0x3F
    return out + 1 + more
