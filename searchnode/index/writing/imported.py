"""A segment from another engine's lists."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import msgspec

from searchnode.index.catalog import SegmentInfo
from searchnode.index.schema.settings import Schema
from searchnode.index.writing.segment_file import SegmentFile
from searchnode.native.postings.lexicon_writer import LexiconWriter
from searchnode.native.store.ids import ReplacingIdWriter
from searchnode.store.locking import LockedFolder


class Inverted(NamedTuple):
    """Documents that another engine has inverted."""

    keys: Sequence[bytes]
    lengths: bytes
    write_lists: Callable[[LexiconWriter], None]
    # Of their whole collection, which may have more.
    documents: int
    tokens: int


def write_imported(
    folder: LockedFolder, schema: Schema, inverted: Inverted, memory: int
) -> tuple[SegmentInfo, list[int]]:
    """Also returns the documents whose ids come again later. A stored document is just its id."""
    keys, lengths, write_lists, documents, tokens = inverted
    file = SegmentFile(folder, schema, b"", memory)
    try:
        ids = ReplacingIdWriter(*file.id_streams())
        replaced = [number for number in map(ids.add_id, keys) if number is not None]
        ids.finish()
        if file.stored is not None:
            for key in keys:
                file.stored.add(msgspec.json.encode({schema.id_field: key.decode()}))
        info = file.finish(lengths, tokens / documents, write_lists)
    except BaseException:
        file.close()
        raise
    absent = documents - len(keys)
    return msgspec.structs.replace(info, tokens=tokens, absent_documents=absent), replaced
