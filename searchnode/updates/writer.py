"""The writer of an index whose writes must not wait."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence

from msgspec.structs import replace

from searchnode.index.catalog import Catalog, SegmentInfo
from searchnode.index.segment import Segment
from searchnode.index.snapshot import Snapshot
from searchnode.index.writing.merge import next_quick_merge
from searchnode.index.writing.writer import IndexWriter
from searchnode.store.commits import new_token
from searchnode.store.folder import Folder
from searchnode.store.locking import LockedFolder

LONGEST_WAIT = 30


class LiveWriter(IndexWriter):
    """Its commits make only quick merges. It takes in the segments that others make meanwhile."""

    # Given the token that is to announce a commit, once that is on disk.
    before_announcing: Callable[[bytes], None] | None = None
    merges, merge_seconds = 0, 0.0

    @property
    def folder(self) -> LockedFolder:
        return self._require_open()[0]

    @property
    def is_open(self) -> bool:
        return self._folder is not None

    @property
    def catalog(self) -> Catalog:
        """Of the last commit."""
        return self._require_open()[1]

    @property
    def segments(self) -> list[Segment]:
        return [edited.segment for edited in self._segments]

    def stored(self, key: bytes) -> bytes | None:
        """The document as a commit would leave it. The index must store documents."""
        if self._builder is not None and self._builder.has(key):
            self._flush()
        for edited in self._segments:
            if edited.segment.stored and (number := edited.find(key)) is not None:
                return edited.segment.stored.read(self._id_reader, number)
        return None

    def snapshot(self) -> Snapshot:
        """Of what a commit would leave."""
        self._flush()
        infos = tuple(edited.info for edited in self._segments)
        return Snapshot(self.folder, replace(self.catalog, segments=infos))

    def delete_numbers(self, by_segment: Mapping[int, Iterable[int]]) -> int:
        return sum(
            sum(map(edited.delete, by_segment.get(edited.info.id, ()))) for edited in self._segments
        )

    def replace_segments(self, places: slice, source: Folder, infos: Sequence[SegmentInfo]) -> None:
        """Moves the files here. Nothing may have been added since the last commit."""
        for info in infos:
            self.folder.take(info.name, source)
        self._segments[places] = map(self._edit, infos)
        self._first_new = len(self._segments)

    def replace_all(self, source: Folder, catalog: Catalog) -> None:
        self.schema, self._fingerprint = catalog.schema, catalog.fingerprint
        self.replace_segments(slice(None), source, catalog.segments)

    def _announce(self, folder: LockedFolder) -> None:
        token = new_token()
        if self.before_announcing is not None:
            self.before_announcing(token)
        folder.announce_commit(token)

    def _merge(self, neighbours: slice) -> None:
        started = time.perf_counter()
        super()._merge(neighbours)
        self.merges += 1
        self.merge_seconds += time.perf_counter() - started

    def _next_merge(self, segments: list[SegmentInfo]) -> slice | None:
        return next_quick_merge(segments)
