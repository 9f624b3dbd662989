"""What is fixed when an index is created."""

from collections import Counter
from typing import Any

import msgspec
from msgspec.structs import asdict, force_setattr

from searchnode.analysis.languages import LANGUAGES
from searchnode.errors import SettingError
from searchnode.index.schema.synonyms import Synonyms, read_synonyms
from searchnode.native.postings import codecs
from searchnode.request import checked_defaults

# Bit packing, with bitmaps for the terms in more than one document in BITMAP_SHARE.
DEFAULT_CODEC = "hybrid"
BITMAP_SHARE = 16
CODECS = (DEFAULT_CODEC, *codecs.NAMES)
# Any four neighbouring blocks of this size come in one request of 64 KB, checksums and alignment
# included. Of the size that format 1 had, only three do.
PAGE_SIZE, FORMAT_1_PAGE_SIZE = 14816, 16296
HIGHEST_WEIGHT = 100
# The version of the way from text to terms that new indexes get.
ANALYSIS = 2


class Schema(msgspec.Struct, frozen=True, kw_only=True):
    id_field: str = "id"
    codec: str = DEFAULT_CODEC
    positions: bool = True
    store: bool = True
    k1: float = 1.2
    b: float = 0.75
    language: str | None = None
    keywords: tuple[str, ...] = ()
    numbers: tuple[str, ...] = ()
    dates: tuple[str, ...] = ()
    weights: dict[str, int] = {}
    texts: tuple[str, ...] = ()
    rank: str | None = None
    synonyms: Synonyms = {}
    defaults: dict[str, Any] = {}  # of a search's parameters
    # A declared field's terms start with its id, which it keeps whatever other fields come.
    field_ids: dict[str, int] = {}
    analysis: int = 1  # The first release recorded none.
    # Tests shrink these, so that a few documents already cross every edge.
    chunk_size: int = 128
    page_size: int = PAGE_SIZE
    dense_share: int = BITMAP_SHARE

    def __post_init__(self) -> None:
        if self.codec not in CODECS:
            raise SettingError(
                f"There is no codec {self.codec!r}; choose from {', '.join(CODECS)}."
            )
        self._check_fields()
        if self.language not in (None, *LANGUAGES):
            choices = ", ".join(LANGUAGES)
            raise SettingError(f"There is no language {self.language!r}; choose from {choices}.")
        if not 1 <= self.analysis <= ANALYSIS:
            raise SettingError(
                f"The index has version {self.analysis} of the text analysis; this searchnode has "
                f"{ANALYSIS}. Upgrade it."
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

    def _check_fields(self) -> None:
        for kind in ("keywords", "numbers", "dates", "texts"):
            names = getattr(self, kind)
            force_setattr(
                self, kind, tuple(sorted({names} if isinstance(names, str) else set(names)))
            )
        if self.analysis == 1 and (self.texts or self.rank):
            raise SettingError("Text fields and a rank need today's analysis, which CIFF lacks.")
        declared = self.keywords + self.all_numbers + self.dates
        for name, count in (Counter(declared) | Counter(self.texts)).items():
            if count > 1 or type(name) is not str or not name or name[0] == "-" or "," in name:
                raise SettingError(
                    f"The field {name!r} cannot be declared: a field has one kind, and a name "
                    "without commas or a leading minus."
                )
        ids = dict(self.field_ids)
        for name in declared + self.text_fields:
            ids.setdefault(name, max(ids.values(), default=-1) + 1)
        if len(set(ids.values())) < len(ids) or min(ids.values(), default=0) < 0:
            raise SettingError("Each field needs an id of its own, from 0 on.")
        force_setattr(self, "field_ids", ids)
        for name, weight in self.weights.items():
            if type(weight) is not int or not 0 <= weight <= HIGHEST_WEIGHT:
                raise SettingError(
                    f"The weight of {name!r} is {weight!r}; give one from 0 to {HIGHEST_WEIGHT}."
                )

    @property
    def all_numbers(self) -> tuple[str, ...]:
        if self.rank is None or self.rank in self.numbers:
            return self.numbers
        return (*self.numbers, self.rank)

    @property
    def text_fields(self) -> tuple[str, ...]:
        """Those that can be searched by themselves."""
        weighted = [name for name, weight in self.weights.items() if weight and self.analysis > 1]
        return tuple(sorted({*self.texts, *weighted}))

    @property
    def block_size(self) -> int:
        """Of a new segment."""
        return PAGE_SIZE if self.page_size == FORMAT_1_PAGE_SIZE else self.page_size

    @property
    def chunk_codec(self) -> str:
        return "packed" if self.codec == DEFAULT_CODEC else self.codec

    @property
    def bitmap_share(self) -> int:
        return self.dense_share if self.codec == DEFAULT_CODEC else 0


def new_schema(**options: Any) -> Schema:
    """From a user's options."""
    synonyms = read_synonyms(options.get("synonyms", {}))
    defaults = checked_defaults(options.get("defaults", {}))
    options = {"analysis": ANALYSIS, **options, "synonyms": synonyms, "defaults": defaults}
    return Schema(**options)


def changed_schema(schema: Schema, options: dict[str, Any]) -> Schema:
    """For indexing anew, and so with today's analysis. None gives a setting its default."""
    kept = asdict(schema) | {"analysis": ANALYSIS, "field_ids": {}} | options
    return new_schema(**{name: value for name, value in kept.items() if value is not None})
