"""The process's own memory."""

from searchnode.native.base.machine cimport limit_heaps, trim_heap


def return_free_memory():
    """For after a task whose scratch space would otherwise stay the process's."""
    with nogil:
        trim_heap()


def use_one_heap():
    """What one thread has freed then serves the next: 2 MB in a server. Not for a library."""
    limit_heaps(1)
