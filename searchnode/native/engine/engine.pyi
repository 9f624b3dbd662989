from collections.abc import Callable, Iterable, Sequence
from mmap import mmap

from searchnode.native.base.budget import Budget
from searchnode.native.base.counters import Counters
from searchnode.native.cache.projections import Projections
from searchnode.native.cache.result_cache import ResultCache
from searchnode.native.postings.segments import SegmentSet
from searchnode.native.store.block_cache import BlockCache
from searchnode.query.extras import Extras
from searchnode.query.plan import Plan
from searchnode.results import Body, Result

class Engine:
    snapshot: SegmentSet | None
    projections: Projections | None
    counts_projections: bool
    deadline: float
    def __init__(
        self,
        results: ResultCache,
        blocks: BlockCache,
        counters: Counters,
        refresh: Callable[[], None],
        plan: Callable[..., Plan | None],
        annotate: Callable[..., None],
    ) -> None: ...
    def set_snapshot(self, snapshot: SegmentSet | None) -> None: ...
    def use_planned(self, levels: Iterable[str]) -> None: ...
    def watch(self, commit_memory: mmap | None, commits_seen: int, seconds: float) -> None: ...
    def freshen(self) -> None: ...
    def search(
        self,
        q: str,
        k: int,
        offset: int,
        fields: Sequence[str] | None,
        count: bool,
        cache: bool,
        extras: Extras | None,
        as_json: bool = False,
        budget: Budget | None = None,
    ) -> Result: ...
    def respond(
        self,
        q: str,
        k: int,
        offset: int,
        fields: Sequence[str] | None,
        count: bool,
        cache: bool,
        extras: Extras | None,
        is_in_a_hurry: bool,
        budget: Budget | None = None,
    ) -> tuple[Body, bool] | None: ...
