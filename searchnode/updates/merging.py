"""Makes the slow merges of an index, while others go on writing to it."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from searchnode.index.catalog import MERGING, Catalog, SegmentInfo
from searchnode.index.snapshot import Snapshot
from searchnode.index.writing.deletions import among_live, deleted_since
from searchnode.index.writing.merge import merge, next_slow_merge
from searchnode.store.locking import LockedFolder, scratch_folder
from searchnode.updates.plans import plan_under_way
from searchnode.updates.writer import LONGEST_WAIT, LiveWriter

# A rebuild indexes again whatever is merged meanwhile, so larger segments wait until it is over.
LARGEST_IN_A_REBUILD = 16 << 20


def due_merge(directory: Path, catalog: Catalog) -> slice | None:
    first, sizes = 0, [info.file_size for info in catalog.segments]
    if max(sizes, default=0) > LARGEST_IN_A_REBUILD and plan_under_way(directory):
        first = max(place for place, size in enumerate(sizes, 1) if size > LARGEST_IN_A_REBUILD)
    found = next_slow_merge(catalog.segments[first:])
    return found and slice(first + found.start, first + found.stop)


def merge_all_due(directory: Path, memory: int) -> None:
    with scratch_folder(directory / MERGING) as folder:
        while True:
            snapshot = Snapshot.open(directory)
            if (places := due_merge(directory, snapshot.catalog)) is None:
                return
            sources, segments = snapshot.catalog.segments[places], snapshot.segments[places]
            merged = merge(folder, snapshot.catalog.schema, sources, segments, memory)
            commit_merge(directory, folder, sources, merged)
            folder.remove(merged.name)


def commit_merge(
    directory: Path, folder: LockedFolder, sources: Sequence[SegmentInfo], merged: SegmentInfo
) -> None:
    """Unless a source has gone meanwhile. What was deleted meanwhile stays deleted."""
    with LiveWriter(directory, wait=LONGEST_WAIT, create=False) as writer:
        ids, wanted = [each.id for each in writer.catalog.segments], [each.id for each in sources]
        first = ids.index(wanted[0]) if wanted[0] in ids else 0
        if ids[places := slice(first, first + len(wanted))] == wanted:
            deleted = _carried_over(sources, writer.catalog.segments[places])
            writer.replace_segments(places, folder, [merged])
            writer.delete_numbers({merged.id: deleted})


def _carried_over(sources: Sequence[SegmentInfo], later: Sequence[SegmentInfo]) -> Iterator[int]:
    base = 0
    for source, now in zip(sources, later, strict=True):
        yield from (base + each for each in among_live(source.deleted, deleted_since(source, now)))
        base += source.live_documents
