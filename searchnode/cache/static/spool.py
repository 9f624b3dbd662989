"""A plan's items, out of memory until they are needed again.

As objects they would take several times the memory that they are planned to fill.
"""

import mmap
import os
import re
import tempfile
from collections.abc import Iterator
from typing import Any, Self

import msgspec

from searchnode.cache.static.plan import KINDS, CachePlan

LINE = re.compile(rb".+")


class Spool:
    """JSON Lines, in a mapped file without a name."""

    def __init__(self, content: bytes | mmap.mmap, kind: Any) -> None:
        self.content = content
        self._decode = msgspec.json.Decoder(kind).decode

    @classmethod
    def of(cls, content: bytes, kind: Any) -> Self:
        try:
            with tempfile.TemporaryFile() as file:
                file.write(content)
                file.flush()
                return cls(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ), kind)
        except (OSError, ValueError):  # With no disk to write to, or no content, memory will do.
            return cls(content, kind)

    def __bool__(self) -> bool:
        return len(self.content) > 0

    def __len__(self) -> int:
        return sum(1 for _ in LINE.finditer(self.content))

    def __iter__(self) -> Iterator[Any]:
        return (self._decode(line[0]) for line in LINE.finditer(self.content))


NO_PAIRS = Spool(b"", tuple[str, str])


class SpooledPlan:
    """Read from a file, the plan's objects are gone before others can settle between them."""

    def __init__(self, source: str | os.PathLike[str] | CachePlan) -> None:
        plan = source if isinstance(source, CachePlan) else CachePlan.read(source)
        self.is_raw = plan.is_raw
        self.settings = plan.settings
        self.budgets = {level: section.bytes for level, section in plan.sections.items()}
        self.memory = sum(self.budgets.values()) + plan.directory_bytes
        encode = msgspec.json.Encoder().encode_lines
        items = {level: encode(section.items) for level, section in plan.sections.items()}
        pairs = encode(plan.projections)
        del plan
        self.items = {level: Spool.of(lines, KINDS[level]) for level, lines in items.items()}
        self.pairs = Spool.of(pairs, tuple[str, str])
