"""A checksum for the part of an LMDB file that is not our values: its B-tree.

Those pages say where the values are. They are few, so all are checked when a segment is opened.
"""

import os
import struct
from array import array
from typing import IO

import msgspec
import xxhash

# A page starts with its number, padding, flags and, if it begins a value, the value's pages.
PAGE_HEADER = struct.Struct("<QHHI")
BEGINS_VALUE = 4


class TreeChecksum(msgspec.Struct, frozen=True):
    page_size: int
    pages: bytes  # their numbers, 32 bits each
    hash: int

    def holds_for(self, file: IO[bytes]) -> bool:
        return _hash(file.fileno(), self.page_size, array("I", self.pages)) == self.hash


def checksum_tree(file: IO[bytes], page_size: int) -> TreeChecksum:
    pages, number = array("I"), 0
    if hasattr(os, "posix_fadvise"):
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_RANDOM)
    while header := os.pread(file.fileno(), PAGE_HEADER.size, number * page_size):
        own_number, _, flags, value_pages = PAGE_HEADER.unpack(header)
        if flags == BEGINS_VALUE and own_number == number:
            number += value_pages
        else:
            pages.append(number)
            number += 1
    return TreeChecksum(page_size, pages.tobytes(), _hash(file.fileno(), page_size, pages))


def _hash(descriptor: int, page_size: int, pages: "array[int]") -> int:
    if hasattr(os, "posix_fadvise"):  # So that a disk reads them all at once, and nothing else.
        for number in pages:
            os.posix_fadvise(descriptor, number * page_size, page_size, os.POSIX_FADV_WILLNEED)
    digest = xxhash.xxh3_64()
    for number in pages:
        digest.update(os.pread(descriptor, page_size, number * page_size))
    return digest.intdigest()
