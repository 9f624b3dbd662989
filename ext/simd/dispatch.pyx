"""Chooses the instruction set at run time: the best one, unless SEARCHNODE_SIMD names another."""

import os

from searchnode.errors import SettingError


cdef extern from "simd_dispatch.h":
    int supported_sets(const InstructionSet** sets)

cdef const InstructionSet* sets[3]
cdef int set_count = supported_sets(sets)


def supported():
    """The names of the sets that this processor can run, slowest first."""
    return [sets[i].name.decode() for i in range(set_count)]


def current():
    return simd.name.decode()


def use(str name):
    global simd
    names = supported()
    if name not in names:
        raise SettingError(f"SEARCHNODE_SIMD is {name!r}; this processor runs {', '.join(names)}.")
    simd = sets[<int>names.index(name)][0]


use(os.environ.get("SEARCHNODE_SIMD") or supported()[set_count - 1])
