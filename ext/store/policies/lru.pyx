"""Least recently used."""

cimport cython

from searchnode.native.store.policy cimport Policy


@cython.final
cdef class Lru(Policy):
    """Evicts what was used longest ago, which is what the base class does."""
