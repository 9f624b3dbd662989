# Text to terms. A run of terms is their UTF-8, each followed by TERM_END.
#
# From version 2 of the analysis on, a term may have a tag before it. Wi-Fi is `wi`, `fi`, and then
# `wifi` with the tag JOINED + 2.

from libc.stdint cimport uint8_t, uint64_t
from libc.string cimport memchr

from searchnode.native.base.buffer cimport Buffer, Slice


# Every byte of a term is above these.
cpdef enum:
    DOCUMENT_END = 0
    # The next byte is how often each term counts from here on, perhaps plus UNCOUNTED. At 0 they
    # have no position, and count once in a document.
    WEIGHT = 1
    VALUE_END = 10
    STOP_WORD = 14  # It takes a position, and adds nothing to the length.
    # A term with one of these tags takes neither. It lies at the position of the term before.
    SPELLING = 15  # the last term as it was before stemming
    PAIR = 16  # of the last two letters, in a script without spaces
    JOINED = 16  # plus n: another way to write the last n words
    TERM_END = 32

cpdef enum:
    UNCOUNTED = 128  # in the document's length
    MAX_JOINED_WORDS = 8
    LONGEST_JOINED = 64
    LONGEST_WHOLE = 256

cdef struct Token:
    Slice text
    uint8_t tag  # or 0


cdef class Tokenizer:
    cdef object fold, reduce
    cdef readonly bint has_tags
    cdef uint64_t number  # that no other has
    cdef Tokenizer unstemmed  # or None

    cdef int append_terms(self, str text, Buffer* terms) except -1
    # All its words as one, with an underscore between them, and not stemmed. It is empty if that
    # is over LONGEST_WHOLE. With `joins`, Wi-Fi is `wifi` and not `wi_fi`.
    cdef bytes whole(self, str text, bint joins)
    cdef int append_folded(self, str text, Buffer* terms) except -1


# Returns where the next starts.
cdef inline const uint8_t* read_token(
    const uint8_t* at, const uint8_t* end, Token* token
) noexcept nogil:
    token.tag = at[0] if at[0] < TERM_END else 0
    token.text.data = at + (token.tag != 0)
    token.text.size = <uint8_t*>memchr(at, TERM_END, end - at) - token.text.data
    return token.text.data + token.text.size + 1


cdef inline bint takes_a_position(uint8_t tag) noexcept nogil:
    return tag <= STOP_WORD
