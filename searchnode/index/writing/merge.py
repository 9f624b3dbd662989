"""Which segments to merge, and merging them. Only neighbours merge, so documents keep order."""

from collections.abc import Iterable, Sequence
from functools import partial

from msgspec.structs import replace

from searchnode.index.catalog import SegmentInfo
from searchnode.index.schema.settings import Schema
from searchnode.index.segment import Segment
from searchnode.index.writing.segment_file import SegmentFile
from searchnode.native.indexing.merge import MergeSource, merge_lists
from searchnode.native.store.ids import IdWriter
from searchnode.native.store.pages import PageReader
from searchnode.store.locking import LockedFolder

# A segment is merged once those after it are together this many times as large, both in bytes
# and in documents. So sizes fall geometrically, and a byte is rewritten only a few times.
TIER_FACTOR = 3
# Every segment costs every query a look-up, and small ones are merged in milliseconds. So they
# merge as soon as those after them are as large, and the tiniest all count as this size.
SMALL_BYTES, TINY_BYTES = 4 << 20, 32 << 10
SMALL_DOCUMENTS, TINY_DOCUMENTS = 10_000, 64
MAX_DELETED_SHARE = 1 / 3
# A server's commit merges only the last segments that are each smaller than this. That takes up
# to a tenth of a second.
QUICK_BYTES = 1 << 20


def next_merge(segments: Sequence[SegmentInfo]) -> slice | None:
    by_bytes = _outgrown(map(_live_bytes, segments), SMALL_BYTES, TINY_BYTES)
    documents = (segment.live_documents for segment in segments)
    if places := by_bytes & _outgrown(documents, SMALL_DOCUMENTS, TINY_DOCUMENTS):
        return slice(min(places), len(segments))
    for place, segment in enumerate(segments):
        if segment.deleted_count > MAX_DELETED_SHARE * segment.documents:
            return slice(place, place + 1)
    return None


def next_quick_merge(segments: Sequence[SegmentInfo]) -> slice | None:
    first = _first_quick(segments)
    found = next_merge(segments[first:])
    return found and slice(first + found.start, first + found.stop)


def next_slow_merge(segments: Sequence[SegmentInfo]) -> slice | None:
    """It has no segment in common with a quick one, so the two can be made at once."""
    return next_merge(segments[: _first_quick(segments)])


def _first_quick(segments: Sequence[SegmentInfo]) -> int:
    slow = (place for place, each in enumerate(segments, 1) if _bytes(each) >= QUICK_BYTES)
    return max(slow, default=0)


def _outgrown(sizes: Iterable[int], small: int, tiny: int) -> set[int]:
    sizes = [max(size, tiny) for size in sizes]
    later, places = sum(sizes), set()
    for place, size in enumerate(sizes):
        later -= size
        if size * (1 if size < small else TIER_FACTOR) <= later:
            places.add(place)
    return places


def _live_bytes(segment: SegmentInfo) -> int:
    """What a merge would rewrite."""
    return _bytes(segment) * segment.live_documents // max(segment.documents, 1)


def _bytes(segment: SegmentInfo) -> int:
    """A token is work even where it is compressed to nothing."""
    own = sum(segment.streams.values()) - segment.streams.get("stored.dictionary", 0)
    is_partial_export = segment.absent_documents != 0  # Its tokens are the whole collection's.
    return own if is_partial_export else max(own, segment.tokens)


def merge(
    folder: LockedFolder,
    schema: Schema,
    infos: Sequence[SegmentInfo],
    segments: list[Segment],
    memory: int,
) -> SegmentInfo:
    """Writes the live documents of some segments as a new one.

    If they are larger than `memory`, it reads and writes past the page cache.
    """
    file = SegmentFile(folder, schema, first_dictionary(segments), memory)
    try:
        return _write(file, segments, infos, sum(info.file_size for info in infos) > memory)
    except BaseException:
        file.close()
        raise


def first_dictionary(segments: Sequence[Segment]) -> bytes:
    dictionaries = (segment.stored.dictionary for segment in segments if segment.stored)
    return bytes(next(filter(None, dictionaries), b""))


def _write(
    file: SegmentFile, segments: list[Segment], infos: Sequence[SegmentInfo], is_direct: bool
) -> SegmentInfo:
    sources: list[MergeSource] = []
    documents = 0
    for segment, info in zip(segments, infos, strict=True):
        sources.append(MergeSource(segment.lexicon, info.deleted, documents, is_direct))
        documents += info.live_documents

    ids, reader = IdWriter(*file.id_streams(), documents), PageReader(is_direct, is_sequential=True)
    for segment, source in zip(segments, sources, strict=True):
        source.copy_ids(segment.ids, reader, ids)
        if file.stored is not None and segment.stored is not None:
            file.stored.copy(segment.stored, reader, source.live())
    ids.finish()
    del ids

    lengths = b"".join(source.live_lengths() for source in sources)
    absent = sum(max(info.absent_documents, 0) for info in infos)
    collection_size = sum(info.documents for info in infos) + absent
    mean_length = sum(info.tokens for info in infos) / collection_size
    ranked = zip(segments, sources, strict=True)
    ranks = b"".join(source.live_ranks(each.ranks) for each, source in ranked if each.ranks)
    merged = file.finish(lengths, mean_length, partial(merge_lists, sources), ranks)
    tokens = sum(info.tokens for info in infos) - sum(source.dropped_tokens for source in sources)
    return replace(merged, tokens=max(tokens, 0), absent_documents=absent)
