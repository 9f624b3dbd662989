"""What is fixed when an index is created."""

import msgspec

from searchnode.errors import SettingError
from searchnode.native import codecs

# Bit packing, with bitmaps for the terms in more than one document in BITMAP_SHARE.
DEFAULT_CODEC = "hybrid"
BITMAP_SHARE = 64
CODECS = (DEFAULT_CODEC, *codecs.NAMES)
# With its trailer and LMDB's header a page fills four pages of 4 KiB.
PAGE_SIZE = 16296


class Schema(msgspec.Struct, frozen=True, kw_only=True):
    id_field: str = "id"
    codec: str = DEFAULT_CODEC
    positions: bool = True
    store: bool = True
    k1: float = 1.2
    b: float = 0.75
    # Tests shrink these, so that a few documents already cross every edge.
    chunk_size: int = 128
    page_size: int = PAGE_SIZE
    dense_share: int = BITMAP_SHARE

    def __post_init__(self) -> None:
        if self.codec not in CODECS:
            raise SettingError(
                f"There is no codec {self.codec!r}; choose from {', '.join(CODECS)}."
            )
        if not 0 <= self.k1 <= 1000:
            raise SettingError(f"k1 is {self.k1}; it must be from 0 to 1000.")
        if not 0 <= self.b <= 1:
            raise SettingError(f"b is {self.b}; it must be from 0 to 1.")
        if not 1 <= self.chunk_size <= 128:
            raise SettingError(f"chunk_size is {self.chunk_size}; it must be from 1 to 128.")
        # The longest chunk, and the longest group of a bitmap, must each fit in a page.
        smallest = max(16 * self.chunk_size + 32, 1088)
        if self.page_size % 8 or not smallest <= self.page_size <= 65528:
            raise SettingError(f"page_size must be a multiple of 8 from {smallest} to 65528.")

    @property
    def chunk_codec(self) -> str:
        return "packed" if self.codec == DEFAULT_CODEC else self.codec

    @property
    def bitmap_share(self) -> int:
        return self.dense_share if self.codec == DEFAULT_CODEC else 0
