# What the parts of one running query share.

from searchnode.native.base.deadline cimport Deadline
from searchnode.native.postings.cursor cimport Work


cdef struct Context:
    void* reader  # a PageReader
    Work work
    Deadline deadline
