"""Projections on disk: one LMDB file, which the keeper writes and every worker reads."""

import resource
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple
from weakref import WeakValueDictionary

import lmdb
import msgspec

from searchnode.base.forking import NO_FORK, watch_forks
from searchnode.errors import DamagedIndexError
from searchnode.native.base.seals import is_sealed, seal
from searchnode.native.cache.roster import NUMBERS
from searchnode.store.pages import TRAILER, is_cut_short, make_whole, open_lmdb

SUFFIX = ".projections"
# Seeds the checksums, so that a store of another layout is dropped as a damaged one is.
LAYOUT = 3
BLOCK, ENTRY, NEXT_NUMBER, ROSTER = b"b", b"e", b"n", b"r"
MAX_READERS = 1024
# Workers hold pointers into the map, so it cannot grow. It is only address space.
LARGEST_MAP, SMALLEST_MAP = 1 << 40, 64 << 20
# LMDB gives a larger value whole pages.
LARGEST_INLINE_VALUE = 2000
LMDB_PAGE = 4096
# An entry's own record, the keys and nodes of both, and its slots on the board.
ENTRY_OVERHEAD = 256
# A planned pair has only its block's key and node, and a share of what a page leaves unused.
PLANNED_OVERHEAD = 64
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


class Roster(msgspec.Struct, array_like=True):
    """A plan's pairs in one segment. Its own block lists them, and theirs have the next numbers."""

    segment: int
    number: int
    source: bytes  # what it was built from; empty until it is complete
    pairs: int
    size: int  # on disk; until then, the most that it may take
    memory: int


class Contents(NamedTuple):
    entries: list[Entry]
    rosters: list[Roster]
    next_number: int  # the first that no block has had


def block_on_disk(length: int) -> int:
    value = length + TRAILER
    return value if value <= LARGEST_INLINE_VALUE else -(-(value + 16) // LMDB_PAGE) * LMDB_PAGE


def size_on_disk(blocks: Sequence[bytes]) -> int:
    return ENTRY_OVERHEAD + sum([block_on_disk(len(block)) for block in blocks])


def size_in_roster(blocks: Sequence[bytes]) -> int:
    return size_on_disk(blocks) - ENTRY_OVERHEAD + PLANNED_OVERHEAD


def store_path(folder: Path, store_id: int) -> Path:
    return folder / f"{store_id:016x}{SUFFIX}"


class ProjectionStore:
    """Writes are not synced: the keeper discards a store that was not closed cleanly."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.id = int(path.stem, 16)
        self.seed = self.id ^ (LAYOUT << 32)
        self.is_inherited = False
        self._environment = _open_largest(path)
        # The rest of the map is for pages that are free, or wait for their readers.
        self.largest_budget: int = self._environment.info()["map_size"] // 2
        watch_forks(self)
        if is_cut_short(self._environment, path):
            raise DamagedIndexError(f"{path} is cut short.")

    def after_fork(self) -> None:
        """A child may neither use it, since the parent's locks guard it, nor open it anew."""
        self.is_inherited = True
        _inherited_stores.append(self)

    def locate(self, number: int) -> memoryview | None:
        """Where a block lay a moment ago. Only a copy whose seal holds can be trusted."""
        try:
            with self._environment.begin(buffers=True) as transaction:
                value: memoryview | None = transaction.get(BLOCK + number.to_bytes(4))
        except lmdb.Error:
            return None
        return value

    def read_block(self, number: int) -> bytes:
        with self._environment.begin() as transaction:
            return self._opened(transaction.get(BLOCK + number.to_bytes(4), b""), number)

    def read_all(self) -> Contents:
        """Walks every key, so that a damaged tree stops the keeper before any worker meets it."""
        decode = msgspec.msgpack.Decoder(Entry).decode
        entries, rosters, next_number = [], [], 1
        with self._environment.begin() as transaction:
            cursor = transaction.cursor()
            for key in cursor.iternext(values=False):
                if key.startswith(ENTRY):
                    entries.append(decode(self._opened(cursor.value())))
                elif key.startswith(ROSTER):
                    record = self._opened(cursor.value())
                    rosters.append(msgspec.msgpack.decode(record, type=Roster))
                elif key == NEXT_NUMBER:
                    next_number = int.from_bytes(self._opened(cursor.value()))
        for roster in rosters:
            if roster.source:
                self.read_block(roster.number)
        return Contents(entries, rosters, next_number)

    def write(
        self,
        added: Iterable[tuple[Entry, Sequence[bytes]]],
        removed: Iterable[Entry],
        next_number: int,
    ) -> None:
        with self._writing() as transaction:
            for entry in removed:
                transaction.delete(ENTRY + entry.number.to_bytes(4))
                for number in range(entry.number, entry.number + entry.blocks):
                    transaction.delete(BLOCK + number.to_bytes(4))
            for entry, blocks in added:
                record = seal(msgspec.msgpack.encode(entry), self.seed)
                transaction.put(ENTRY + entry.number.to_bytes(4), record)
                self._put_blocks(transaction, enumerate(blocks, entry.number))
            transaction.put(NEXT_NUMBER, seal(next_number.to_bytes(8), self.seed))

    def write_roster(self, roster: Roster, blocks: dict[int, bytes]) -> None:
        with self._writing() as transaction:
            record = seal(msgspec.msgpack.encode(roster), self.seed)
            transaction.put(ROSTER + roster.number.to_bytes(4), record)
            self._put_blocks(transaction, blocks.items())

    def remove_roster(self, roster: Roster) -> None:
        """And its pairs."""
        first, end = (BLOCK + (roster.number + each).to_bytes(4) for each in (0, NUMBERS))
        with self._writing() as transaction:
            transaction.delete(ROSTER + roster.number.to_bytes(4))
            cursor = transaction.cursor()
            cursor.set_range(first)
            while first <= bytes(cursor.key()) < end:
                cursor.delete()

    def sync(self) -> None:
        self._environment.sync(True)

    def forget_dead_readers(self) -> None:
        """A killed worker's transaction would stop pages from being reused."""
        self._environment.reader_check()

    @contextmanager
    def _writing(self) -> Iterator[lmdb.Transaction]:
        with self._environment.begin(write=True) as transaction:
            yield transaction
        make_whole(self._environment, self._path)

    def _put_blocks(
        self, transaction: lmdb.Transaction, blocks: Iterable[tuple[int, bytes]]
    ) -> None:
        for number, block in blocks:
            transaction.put(BLOCK + number.to_bytes(4), seal(block, self.seed ^ number))

    def _opened(self, value: bytes, number: int = 0) -> bytes:
        if not is_sealed(value, self.seed ^ number):
            raise DamagedIndexError("A record of the projection store fails its checksum.")
        return value[:-TRAILER]


def _open_largest(path: Path) -> lmdb.Environment:
    """`ulimit -v` leaves less address space, and so do some processors."""
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    size = LARGEST_MAP if limit < 0 else min(LARGEST_MAP, limit >> 23 << 20)
    while True:
        try:
            return open_lmdb(
                path, size, sync=False, mode=0o666, max_readers=MAX_READERS, lib_version=0
            )
        except lmdb.MemoryError:
            if (size := size >> 24 << 20) < SMALLEST_MAP:
                raise


# LMDB refuses to open a file twice in one process.
_open_stores: WeakValueDictionary[tuple[int, int], ProjectionStore] = WeakValueDictionary()
# Never closed, since closing would write to the parent's table of readers.
_inherited_stores: list[ProjectionStore] = []


def open_store(path: Path) -> ProjectionStore:
    """The file must exist. An empty one is an empty store."""
    status = path.stat()
    with NO_FORK:
        store = _open_stores.get((status.st_dev, status.st_ino))
        if store is None:
            store = _open_stores[status.st_dev, status.st_ino] = ProjectionStore(path)
    if store.is_inherited:
        raise OSError(f"{path} was open in the process that this one was forked from.")
    return store
