"""Which segments to merge, and merging them. Only neighbours merge, so documents keep order."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from msgspec.structs import replace

from searchnode.index.catalog import SegmentInfo
from searchnode.index.schema import Schema
from searchnode.index.segment import Segment, open_segment
from searchnode.index.segment_file import SegmentFile
from searchnode.native.merge import MergeSource, merge_lists
from searchnode.native.records import KeyedRecordWriter

# A segment is merged once those after it are together this many times as large. So sizes fall
# geometrically, and a document is rewritten a logarithmic number of times.
TIER_FACTOR = 3
# Every segment costs every query a look-up, and small ones are merged in milliseconds. So they
# merge as soon as those after them are as large, and the tiniest all count as this size.
SMALL_SEGMENT, TINY_SEGMENT = 10_000, 64
MOST_DELETED_SHARE = 1 / 3
# Mapped pages count as this process's memory until they are released.
RELEASE_EVERY = 0.2
SMALLEST_RELEASED = 64 << 20


def next_merge(segments: Sequence[SegmentInfo]) -> slice | None:
    sizes = [max(segment.live_documents, TINY_SEGMENT) for segment in segments]
    later = sum(sizes)
    for place, size in enumerate(sizes):
        later -= size
        if size * (1 if size < SMALL_SEGMENT else TIER_FACTOR) <= later:
            return slice(place, len(segments))
    for place, segment in enumerate(segments):
        if segment.deleted_count > MOST_DELETED_SHARE * segment.documents:
            return slice(place, place + 1)
    return None


def merge(directory: Path, schema: Schema, infos: Sequence[SegmentInfo]) -> SegmentInfo:
    """Writes the live documents of some segments as a new one."""
    segments = [open_segment(directory, info, schema) for info in infos]
    file = SegmentFile(directory, schema, first_dictionary(segments))
    try:
        is_large = sum(info.file_size for info in infos) >= SMALLEST_RELEASED
        with _releasing_memory(segments if is_large else []):
            return _write(file, segments, infos)
    except BaseException:
        file.pages.discard()
        raise


def first_dictionary(segments: Sequence[Segment]) -> bytes:
    dictionaries = (segment.stored.dictionary for segment in segments if segment.stored)
    return next(filter(None, dictionaries), b"")


def _write(file: SegmentFile, segments: list[Segment], infos: Sequence[SegmentInfo]) -> SegmentInfo:
    sources: list[MergeSource] = []
    documents = 0
    for segment, info in zip(segments, infos, strict=True):
        sources.append(MergeSource(segment.lexicon, info.deleted, documents))
        documents += info.live_documents

    ids = KeyedRecordWriter(*file.keyed_streams("ids"), documents)
    for segment, source in zip(segments, sources, strict=True):
        source.copy_ids(segment.ids, ids)
        if file.stored is not None and segment.stored is not None:
            for number in source.live():
                file.stored.copy(segment.stored, number)
    ids.finish()
    del ids

    lengths = b"".join(source.live_lengths() for source in sources)
    mean_length = sum(info.tokens for info in infos) / sum(info.documents for info in infos)
    merged = file.finish(lengths, mean_length, partial(merge_lists, sources))
    tokens = sum(info.tokens for info in infos) - sum(source.dropped_tokens for source in sources)
    return replace(merged, tokens=max(tokens, 0))


@contextmanager
def _releasing_memory(segments: list[Segment]) -> Iterator[None]:
    is_done = threading.Event()

    def release() -> None:
        while segments and not is_done.wait(RELEASE_EVERY):
            for segment in segments:
                segment.release_memory()

    thread = threading.Thread(target=release)
    thread.start()
    try:
        yield
    finally:
        is_done.set()
        thread.join()
