"""A segment from another engine's lists."""

from collections.abc import Callable, Sequence
from pathlib import Path

import msgspec

from searchnode.index.catalog import SegmentInfo
from searchnode.index.schema import Schema
from searchnode.index.segment_file import SegmentFile
from searchnode.native.lexicon import LexiconWriter
from searchnode.native.records import IdWriter


def write_imported(
    directory: Path,
    schema: Schema,
    keys: Sequence[bytes],
    lengths: bytes,
    tokens: int,
    write_lists: Callable[[LexiconWriter], None],
) -> tuple[SegmentInfo, list[int]]:
    """Also returns the documents whose ids come again later. A stored document is just its id."""
    file = SegmentFile(directory, schema, b"")
    try:
        ids = IdWriter(*file.keyed_streams("ids"))
        replaced = [number for number in map(ids.add_id, keys) if number is not None]
        ids.finish()
        if file.stored is not None:
            for key in keys:
                file.stored.add(msgspec.json.encode({schema.id_field: key.decode()}))
        info = file.finish(lengths, tokens / len(keys), write_lists)
    except BaseException:
        file.pages.discard()
        raise
    return msgspec.structs.replace(info, tokens=tokens), replaced
