"""Projections on disk: one LMDB file, which the builder writes and every worker reads."""

import resource
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import lmdb
import msgspec

from searchnode.errors import DamagedIndexError
from searchnode.native.base.counters import PARTS
from searchnode.native.store.btree import Tree
from searchnode.native.store.pages import PageReader
from searchnode.store.environment import (
    TRAILER,
    has_valid_checksum,
    is_cut_short,
    make_whole,
    with_checksum,
)
from searchnode.store.pages import open_file

SUFFIX = ".projections"
# Seeds the checksums, so that a store of another layout is dropped as a damaged one is.
LAYOUT = 5
BLOCK, ENTRY, NEXT_NUMBER, PINNED_ENTRY, PINNED_SET = b"b", b"e", b"n", b"p", b"s"
# The map is only address space.
LARGEST_MAP, SMALLEST_MAP = 1 << 40, 64 << 20
# LMDB gives a larger value whole pages.
LARGEST_INLINE_VALUE = 2000
LMDB_PAGE = 4096
# An entry's own record, the keys and nodes of both, and its listing in the directory.
ENTRY_OVERHEAD = 256
# Projections wait in memory until they are written. The process keeps the room that they took:
# at 16 MB here, 27 MB more.
MAX_PENDING_BYTES = 1 << 20


class Entry(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """The postings of `term` in the documents that also hold `partner`."""

    segment: int
    term: int
    partner: int
    count: int
    number: int  # of its first block
    blocks: int
    size: int  # on disk, overheads included
    benefit: float
    is_mutual: bool  # It is the partner's projection onto the term as well.

    @property
    def sides(self) -> list[tuple[int, int]]:
        side = self.term, self.partner
        return [side, (self.partner, self.term)] if self.is_mutual else [side]


class PinnedSet(msgspec.Struct, array_like=True):
    """A cache plan's pairs in one segment. Until complete, it has the most that it may take."""

    segment: int
    source: bytes  # what it was built from; empty until it is complete
    pairs: int
    size: int  # on disk


class Contents(NamedTuple):
    entries: list[Entry]  # that are not pinned
    pinned: list[PinnedSet]


def block_on_disk(length: int) -> int:
    value = length + TRAILER
    return value if value <= LARGEST_INLINE_VALUE else -(-(value + 16) // LMDB_PAGE) * LMDB_PAGE


def size_on_disk(blocks: Sequence[bytes]) -> int:
    return ENTRY_OVERHEAD + sum([block_on_disk(len(block)) for block in blocks])


def store_path(folder: Path, store_id: int) -> Path:
    return folder / f"{store_id:016x}{SUFFIX}"


def _seed(path: Path) -> int:
    return int(path.stem, 16) ^ (LAYOUT << 32)


def _stamp(path: Path) -> tuple[int, int, int]:
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns


class StoreReader:
    """A worker's. It takes no lock, so what it reads may have been written over meanwhile."""

    def __init__(self, path: Path) -> None:
        self._seed = _seed(path)
        with path.open("rb") as file:
            self._file = open_file(file, path)

    def read_block(self, reader: PageReader, number: int) -> bytes | None:
        """None if it is gone, or damaged."""
        try:
            tree = Tree(reader, self._file, PARTS.index("projections"))
            value = tree.get(BLOCK + number.to_bytes(4)) or b""
        except ValueError:
            return None
        return value[:-TRAILER] if has_valid_checksum(value, self._seed ^ number) else None


class ProjectionStore:
    """The builder's. The file must exist, and an empty one is an empty store.

    Changes wait for `write`. That does not sync: a store that was left unclosed is discarded.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self.id = int(path.stem, 16)
        self.seed = _seed(path)
        self.next_number = 1  # the first that no block has had
        self._pending: dict[bytes, bytes | None] = {}  # None removes
        self._pending_bytes = 0
        self._environment = _open_largest(path)
        # The rest of the map is for pages that are free.
        self.largest_budget: int = self._environment.info()["map_size"] // 2
        if is_cut_short(self._environment, path):
            raise DamagedIndexError(f"{path} is cut short.")
        self._stamp = _stamp(path)

    @property
    def was_changed(self) -> bool:
        """Cut, written over or replaced, by another program. Then it must not be used again."""
        try:
            return _stamp(self._path) != self._stamp
        except FileNotFoundError:
            return False

    @property
    def has_pending(self) -> bool:
        return bool(self._pending)

    @property
    def has_much_pending(self) -> bool:
        return self._pending_bytes > MAX_PENDING_BYTES

    def read_all(self) -> Contents:
        """Walks every key, so that a damaged tree stops the builder before any worker meets it."""
        contents, self._pending, self._pending_bytes = Contents([], []), {}, 0
        with self._environment.begin() as transaction:
            cursor = transaction.cursor()
            for key in cursor.iternext(values=False):
                if key.startswith(BLOCK):
                    continue
                record = self._checked(cursor.value())
                if key.startswith(ENTRY):
                    contents.entries.append(_decode_entry(record))
                elif key.startswith(PINNED_SET):
                    contents.pinned.append(msgspec.msgpack.decode(record, type=PinnedSet))
                elif key == NEXT_NUMBER:
                    self.next_number = int.from_bytes(record)
        return contents

    def pinned_entries(self, segment: int) -> Iterator[Entry]:
        prefix = PINNED_ENTRY + segment.to_bytes(8)
        with self._environment.begin() as transaction:
            cursor = transaction.cursor()
            for key, value in cursor.iternext() if cursor.set_range(prefix) else ():
                if not key.startswith(prefix):
                    break
                yield _decode_entry(self._checked(value))

    def add(self, entry: Entry, blocks: Sequence[bytes], is_pinned: bool = False) -> None:
        """Its number must be `next_number`."""
        self._pending[_key(entry, is_pinned)] = self._record(entry)
        for number, block in enumerate(blocks, entry.number):
            self._pending[BLOCK + number.to_bytes(4)] = with_checksum(block, self.seed ^ number)
        self.next_number += len(blocks)
        self._pending_bytes += entry.size

    def remove(self, entry: Entry, is_pinned: bool = False) -> None:
        self._pending[_key(entry, is_pinned)] = None
        for number in range(entry.number, entry.number + entry.blocks):
            self._pending[BLOCK + number.to_bytes(4)] = None

    def put_pinned_set(self, pinned: PinnedSet) -> None:
        self._pending[PINNED_SET + pinned.segment.to_bytes(8)] = self._record(pinned)

    def remove_pinned_set(self, segment: int) -> None:
        """With its entries, and at once."""
        self._pending[PINNED_SET + segment.to_bytes(8)] = None
        for entry in self.pinned_entries(segment):
            self.remove(entry, is_pinned=True)
        self.write()

    def write(self) -> None:
        pending, self._pending, self._pending_bytes = self._pending, {}, 0
        pending[NEXT_NUMBER] = with_checksum(self.next_number.to_bytes(8), self.seed)
        with self._environment.begin(write=True) as transaction:
            for key, value in pending.items():
                transaction.delete(key) if value is None else transaction.put(key, value)
        make_whole(self._environment, self._path)
        self._stamp = _stamp(self._path)

    def sync(self) -> None:
        self._environment.sync(True)

    def _record(self, record: Entry | PinnedSet) -> bytes:
        return with_checksum(msgspec.msgpack.encode(record), self.seed)

    def _checked(self, value: bytes) -> bytes:
        if not has_valid_checksum(value, self.seed):
            raise DamagedIndexError("A record of the projection store fails its checksum.")
        return value[:-TRAILER]


_decode_entry = msgspec.msgpack.Decoder(Entry).decode


def _key(entry: Entry, is_pinned: bool) -> bytes:
    kind = PINNED_ENTRY + entry.segment.to_bytes(8) if is_pinned else ENTRY
    return kind + entry.number.to_bytes(4)


def _open_largest(path: Path) -> lmdb.Environment:
    """`ulimit -v` leaves less address space, and so do some processors."""
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    size = LARGEST_MAP if limit < 0 else min(LARGEST_MAP, limit >> 23 << 20)
    while True:
        try:
            return lmdb.open(
                str(path), size, subdir=False, lock=False, sync=False, mode=0o666, lib_version=0
            )
        except lmdb.MemoryError:
            if (size := size >> 24 << 20) < SMALLEST_MAP:
                raise
