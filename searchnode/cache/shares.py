"""Divides a node's memory budget."""

from typing import NamedTuple

from searchnode.cache.settings import CacheSettings
from searchnode.errors import SettingError
from searchnode.index.catalog import Catalog

MB = 1 << 20
# For what running queries have read and the cache has not taken. Within these bounds it is the
# base, or an eighth of a smaller budget, and one part in so many of the budget more. It does not
# go by the number of workers, so that several have as large a cache as one.
MIN_WORKING, MAX_WORKING = MB // 2, 64 * MB
WORKING_BASE, WORKING_SHARE = 3 * MB // 2, 64
MIN_WORKING_A_WORKER = MB // 8
MIN_BLOCK_CACHE = MB
# A server that reads directly grows by 3 to 4 MB under load, in its threads and its heap. So much
# is kept free for that, but no more than one part in so many.
SERVING, SERVING_SHARE = 3 * MB, 5
# Beside an index that does not fit, results start with one part in so many of the caches' memory.
RESULT_SHARE = 64
# The cache directory takes one part in so many at most, and 48 bytes for every so many of the disk.
DIRECTORY_SHARE, LARGEST_DIRECTORY = 128, 64 * MB
BYTES_A_PROJECTION = {"time": 2048, "scan": 256}
# An index whose segments are all smaller has no projections.
MIN_DOCUMENTS = 4096


class Footprint(NamedTuple):
    """What a budget goes by, of one index or of several together. A Catalog has the same."""

    posting_bytes: int = 0
    file_bytes: int = 0
    resident_bytes: int = 0
    deletion_bytes: int = 0

    @classmethod
    def of(cls, catalog: Catalog) -> "Footprint":
        return cls(*(getattr(catalog, name) for name in cls._fields))


class Shares(NamedTuple):
    """In bytes, over all workers."""

    budget: int
    resident: int  # lengths, the indexes of blocks, deleted documents
    working: int
    result: int
    block: int
    projection: int  # on disk
    page_cache: int  # for the index and its projections. Without any, reads go past it.
    directory: int  # of the projections
    least: int  # the smallest budget that these settings work in
    serving: int

    @property
    def is_direct(self) -> bool:
        return not self.page_cache

    def parts(self, cached: dict[str, int], results: int) -> dict[str, int]:
        """What is in use of each, given that of the two caches. The others are only set aside."""
        others = ("resident", "directory", "working", "serving", "page_cache")
        return cached | {"results": results} | {name: getattr(self, name) for name in others}

    @property
    def shortage(self) -> str:
        return (
            f"memory is {self.budget:,} bytes, too little for this index and any sizes given "
            f"for the result and block caches. The least that will do is {-(-self.least // MB)}MB."
        )

    def require_enough(self) -> None:
        if self.budget < self.least:
            raise SettingError(self.shortage)


def divide(
    settings: CacheSettings,
    budget: int,
    catalog: Catalog | Footprint,
    workers: int,
    held: int,
    is_served: bool = False,
) -> Shares:
    """A level's own setting fixes its share. An index fits if there is room for it twice: in the
    page cache, and in the block cache, whose copy is checked and is faster to read."""
    result, block, projection = (
        settings.size(level).in_bytes(catalog.posting_bytes)
        for level in ("result", "block", "projection")
    )
    is_result_free, is_block_free = settings.is_automatic("result"), settings.is_automatic("block")
    resident = held + catalog.resident_bytes + workers * catalog.deletion_bytes
    min_working = max(MIN_WORKING, workers * MIN_WORKING_A_WORKER)
    fixed = resident + result * (not is_result_free) + (MIN_BLOCK_CACHE if is_block_free else block)
    least = fixed + min_working
    if settings.memory is None:  # What its user asks of each level is then not held against it.
        budget = max(budget, least)
    usual_working = min(WORKING_BASE, budget // 8) + budget // WORKING_SHARE
    working = max(min(usual_working, MAX_WORKING, budget - fixed), min_working)
    free = max(budget - resident - working - result * (not is_result_free), 0)

    index = catalog.file_bytes or 1
    wanted = index + (max(index, MIN_BLOCK_CACHE) if is_block_free else block)
    fits = wanted <= free or (settings.memory is None and not is_block_free)
    spare = free - (wanted if wanted <= free else MIN_BLOCK_CACHE if is_block_free else block)
    serving = max(min(SERVING, budget // SERVING_SHARE, spare), 0) * (is_served and not fits)
    free, spare = free - serving, spare - serving
    directory = 48 * projection // BYTES_A_PROJECTION[settings.projection_benefit]
    directory = max(min(directory, LARGEST_DIRECTORY, free // DIRECTORY_SHARE, spare), 0)
    free, spare = free - directory, spare - directory
    if is_result_free:
        result = max(min(result, spare, max(free // RESULT_SHARE, (free - wanted) // 2)), 0)
        free -= result
    page_cache = index if fits else 0
    if fits and settings.memory is not None and settings.is_automatic("projection"):
        projection = max(min(projection, free - wanted), 0)
    if fits and (settings.memory is None or wanted + projection <= free):
        page_cache += projection
    if is_block_free:
        block = max(free - page_cache, min(index, free), MIN_BLOCK_CACHE)
    return Shares(
        budget, resident, working, result, block, projection, page_cache, directory, least, serving
    )
