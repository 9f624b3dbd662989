"""The Common Index File Format: a header, posting lists, then documents, as protocol buffers."""

import re
import struct
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO

from searchnode.errors import DocumentError, InputError
from searchnode.index.schema.documents import id_key
from searchnode.index.writing.imported import Inverted
from searchnode.index.writing.writer import IndexWriter
from searchnode.ingest.source.files import Source
from searchnode.native.indexing.ciff import leading_fields, length_codes, write_list
from searchnode.native.postings.lexicon_writer import LexiconWriter

# The numbers of the fields that matter.
VERSION, LIST_COUNT, DOCUMENT_COUNT, COLLECTION_SIZE, MEAN_LENGTH = 1, 2, 3, 5, 7
TERM, POSTINGS = 1, 4
NUMBER, ID, LENGTH = 1, 2, 3
# A size; version 1; and the tag of the number of lists.
START = re.compile(rb"[\x80-\xff]{0,2}[\0-\x7f]\x08\x01\x10", re.DOTALL)
LONGEST_MESSAGE = 1 << 31

Extents = dict[bytes, tuple[int, int]]


def is_ciff(head: bytes) -> bool:
    return START.match(head) is not None


def import_ciff(source: Source, writer: IndexWriter, note: Callable[[str], None]) -> None:
    """A list cannot be written before the lengths are known, so the lists wait in a file."""
    writer.keep_no_positions("A CIFF file has none")
    messages = _messages(source.stream)
    try:
        header = leading_fields(next(messages), 0)
        if header.get(VERSION) != 1:
            raise ValueError("its header does not name version 1")
        with tempfile.TemporaryFile(dir=writer.directory) as spool:
            extents = _spool_lists(messages, _number(header, LIST_COUNT), spool)
            ids, lengths = _read_documents(messages, _number(header, DOCUMENT_COUNT))
            if source.stream.read(1):
                raise ValueError("there is more in it than its header says")
            # Lucene exports rounded lengths, but scores with the exact mean.
            (mean,) = struct.unpack("<d", _bytes(header, MEAN_LENGTH).ljust(8, b"\0")[:8])
            size = _number(header, COLLECTION_SIZE) or len(ids)
            mean = mean if 0 < mean < 1 << 31 else sum(lengths) / max(len(ids), 1)
            write_lists = partial(_write_lists, spool, extents)
            codes = length_codes(lengths)
            writer.add_inverted(Inverted(ids, codes, write_lists, size, round(mean * size)))
    except (ValueError, DocumentError) as error:
        cause = str(error).removesuffix(".")
        raise InputError(f"{source.name} is not a whole CIFF file: {cause}.") from None
    if size != len(ids):
        note(f"It has {len(ids):,} documents, and is scored as its collection of {size:,} is.")
    if writer.schema.language in (None, "english"):
        note(
            "Its terms are kept as they are. If they are stems, the index needs the same stemmer: "
            "for Anserini's default that is --language porter, not english."
        )


def _messages(stream: IO[bytes]) -> Iterator[bytes]:
    while True:
        size = shift = 0
        while (byte := stream.read(1)) and shift < 35:
            size, shift = size | (byte[0] & 0x7F) << shift, shift + 7
            if byte[0] < 0x80:
                break
        if size >= LONGEST_MESSAGE:
            raise ValueError("a message is longer than protocol buffers allow")
        if not byte or len(message := stream.read(size)) < size:
            raise ValueError("it is cut short")
        yield message


def _number(fields: dict[int, int | bytes], field: int) -> int:
    value = fields.get(field, 0)
    if not isinstance(value, int) or value >= 1 << 31:
        raise ValueError("a count is negative, or no number")
    return value


def _bytes(fields: dict[int, int | bytes], field: int) -> bytes:
    value = fields.get(field, b"")
    if not isinstance(value, bytes):
        raise ValueError("a number stands where text should")
    return value


def _spool_lists(messages: Iterator[bytes], count: int, spool: IO[bytes]) -> Extents:
    extents: Extents = {}
    for _ in range(count):
        message = next(messages)
        term = _bytes(leading_fields(message, POSTINGS), TERM)
        if term in extents:
            raise ValueError(f"it has two lists for {term[:40].decode(errors='replace')!r}")
        extents[term] = spool.tell(), spool.write(message)
    return extents


def _read_documents(messages: Iterator[bytes], count: int) -> tuple[list[bytes], list[int]]:
    ids, lengths = [], []
    for number in range(count):
        fields = leading_fields(next(messages), 0)
        if _number(fields, NUMBER) != number:
            raise ValueError(f"document {number} is missing or out of order")
        ids.append(id_key(_bytes(fields, ID).decode()))
        lengths.append(_number(fields, LENGTH))
    return ids, lengths


def _write_lists(spool: IO[bytes], extents: Extents, lexicon: LexiconWriter) -> None:
    for term in sorted(filter(None, extents)):
        start, size = extents[term]
        spool.seek(start)
        write_list(lexicon, term, spool.read(size))
