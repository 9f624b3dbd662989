"""A plan's items, out of memory until they are needed again.

As objects they would take several times the memory that they are planned to fill.
"""

import mmap
import re
import tempfile
from collections.abc import Iterable, Iterator
from typing import Any, Self

import msgspec

LINE = re.compile(rb".+")


class Spool:
    """JSON Lines, in a mapped file without a name."""

    def __init__(self, content: bytes | mmap.mmap, kind: Any) -> None:
        self.content = content
        self._decode = msgspec.json.Decoder(kind).decode

    @classmethod
    def of(cls, items: Iterable[Any], kind: Any) -> Self:
        content = msgspec.json.Encoder().encode_lines(items)
        try:
            with tempfile.TemporaryFile() as file:
                file.write(content)
                file.flush()
                return cls.open(file.fileno(), kind)
        except OSError:  # With no disk to write to, memory will do.
            return cls(content, kind)

    @classmethod
    def open(cls, descriptor: int, kind: Any) -> Self:
        try:
            return cls(mmap.mmap(descriptor, 0, access=mmap.ACCESS_READ), kind)
        except ValueError:  # An empty file cannot be mapped.
            return cls(b"", kind)

    def __bool__(self) -> bool:
        return len(self.content) > 0

    def __len__(self) -> int:
        return sum(1 for _ in LINE.finditer(self.content))

    def __iter__(self) -> Iterator[Any]:
        return (self._decode(line[0]) for line in LINE.finditer(self.content))
