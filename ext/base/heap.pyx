"""The process's own memory."""

from searchnode.native.base.machine cimport trim_heap


def return_free_memory():
    """For after a task whose scratch space would otherwise stay the process's."""
    with nogil:
        trim_heap()
