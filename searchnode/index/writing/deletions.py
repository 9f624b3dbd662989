"""A segment, with the documents that a writer has deleted from it so far."""

import re
from collections.abc import Iterator

from msgspec.structs import replace

from searchnode.index.catalog import SegmentInfo
from searchnode.index.schema.settings import Schema
from searchnode.index.segment import open_segment
from searchnode.native.store.pages import PageReader
from searchnode.store.folder import Folder


def is_deleted(bits: bytes | bytearray | None, number: int) -> bool:
    return bits is not None and bool(bits[number >> 3] >> (number & 7) & 1)


def deleted_since(former: SegmentInfo, now: SegmentInfo | None) -> Iterator[int]:
    """The numbers in order. Without `now` the segment is gone, with all that it had."""
    later = (1 << former.documents) - 1 if now is None else _as_number(now.deleted)
    bits = (later & ~_as_number(former.deleted)).to_bytes((former.documents + 7) // 8, "little")
    for byte in re.finditer(rb"[^\0]", bits):
        yield from (n for n in range(8 * byte.start(), 8 * byte.end()) if is_deleted(bits, n))


def among_live(deleted: bytes | None, numbers: Iterator[int]) -> Iterator[int]:
    """What rising numbers become once the deleted documents are left out."""
    bits, counted, gone = deleted or b"", 0, 0
    for number in numbers:
        gone, counted = gone + _as_number(bits[counted : number >> 3]).bit_count(), number >> 3
        in_byte = _as_number(bits[counted : counted + 1]) & ((1 << (number & 7)) - 1)
        yield number - gone - in_byte.bit_count()


def _as_number(bits: bytes | None) -> int:
    return int.from_bytes(bits or b"", "little")


class EditedSegment:
    def __init__(self, folder: Folder, info: SegmentInfo, schema: Schema, reader: PageReader):
        self._reader = reader
        self.segment = open_segment(folder, info, schema)
        self._info = info
        self._bits = bytearray(info.deleted or (info.documents + 7) // 8)
        self._deleted_count = info.deleted_count

    @property
    def info(self) -> SegmentInfo:
        if self._deleted_count != self._info.deleted_count:
            bits = bytes(self._bits)
            self._info = replace(self._info, deleted=bits, deleted_count=self._deleted_count)
        return self._info

    def find(self, key: bytes) -> int | None:
        number = self.segment.ids.find(self._reader, key)
        return None if number is None or is_deleted(self._bits, number) else number

    def delete(self, number: int) -> bool:
        """Whether the document was still there."""
        if is_deleted(self._bits, number):
            return False
        self._bits[number >> 3] |= 1 << (number & 7)
        self._deleted_count += 1
        return True
