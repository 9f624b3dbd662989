"""The process's own memory."""

from searchnode.native.base.machine cimport limit_heaps, trim_heap


def return_free_memory():
    """For after a task whose scratch space would otherwise stay the process's."""
    with nogil:
        trim_heap()


def use_one_heap():
    """For the whole process. Threads then reuse each other's memory, which saves a worker 2 MB."""
    limit_heaps(1)
