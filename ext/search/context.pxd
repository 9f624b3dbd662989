# What the parts of one running query share.

from searchnode.native.base.deadline cimport Deadline, is_late
from searchnode.native.postings.cursor cimport Work
from searchnode.native.store.pages cimport PageReader


cdef struct Context:
    void* reader  # a PageReader
    Work work
    Deadline deadline
    # Has all its cursors forget their spans, once the reader holds so much for them. Or NULL.
    void (*relieve)(void* owner) noexcept nogil
    void* owner
    size_t max_held_bytes


# For a loop between two batches, when no cursor is in the middle of a span. So a query's memory
# does not grow with the length of its lists.
cdef inline void relieve_if_full(Context* context) noexcept nogil:
    if context.relieve != NULL and (<PageReader>context.reader).held_bytes > context.max_held_bytes:
        context.relieve(context.owner)


cdef inline bint must_stop(Context* context) noexcept nogil:
    relieve_if_full(context)
    return is_late(&context.deadline)
