"""Sizes as people write them: `0`, `256MB`, `2GB`, or `40%` of an index's postings."""

import os
import re
from typing import NamedTuple

from searchnode.errors import SettingError

UNITS = {"": 1, "k": 1 << 10, "m": 1 << 20, "g": 1 << 30, "t": 1 << 40}
SIZE = re.compile(r"([0-9]{1,18}(?:\.[0-9]+)?) ?(?:(%)|([kmgt])(?:i?b)?|b)?", re.IGNORECASE)
LARGEST = 1 << 56


class Size(NamedTuple):
    fixed: int = 0
    share: float = 0

    @classmethod
    def parse(cls, size: str | int, setting: str) -> "Size":
        match = SIZE.fullmatch(str(size).strip())
        if match is None:
            raise SettingError(f"{setting} is {size!r}; give a size such as 256MB, 2GB or 40%.")
        number, percent, unit = match.groups(default="")
        if percent:
            return cls(share=float(number) / 100)
        return cls(fixed=int(float(number) * UNITS[unit.lower()]))

    @property
    def is_zero(self) -> bool:
        return not (self.fixed or self.share)

    def in_bytes(self, posting_bytes: int) -> int:
        return min(self.fixed + int(self.share * posting_bytes), LARGEST)


def physical_memory() -> int:
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")


def format_size(size: float) -> str:
    for unit in ("B", "KB", "MB", "GB"):
        if size < 1000:
            return f"{size:.0f} {unit}" if unit == "B" else f"{size:.1f} {unit}"
        size /= 1024
    return f"{size:.1f} TB"


def as_setting(size: int) -> str:
    """Rounded up."""
    return f"{-(-size // (1 << 20))}MB" if size >= 4 << 20 else f"{-(-size // 1024)}KB"
