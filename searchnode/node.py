"""An index and its three caches."""

import inspect
import os
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, Self, get_args

import msgspec

from searchnode.base.forking import watch_forks
from searchnode.cache.budgeted import Budgeted
from searchnode.cache.projections.level import ProjectionCache
from searchnode.cache.settings import BLOCK_POLICIES, BUDGETS, CacheSettings
from searchnode.cache.shares import Shares
from searchnode.cache.static.caches import PlannedCaches
from searchnode.cache.static.plan import CachePlan
from searchnode.cache.static.spool import NO_PAIRS, Spool, SpooledPlan
from searchnode.cache.upkeep import Hosting as Hosting
from searchnode.cache.upkeep import Upkeep
from searchnode.errors import ClosedError, DocumentError, SettingError
from searchnode.index.follower import IndexFollower
from searchnode.index.schema.documents import id_key
from searchnode.index.snapshot import Snapshot
from searchnode.metrics.counters import as_stats, schema_stats
from searchnode.native.base.budget import Budget
from searchnode.native.cache.cached_lists import SegmentCaches
from searchnode.native.engine.engine import Engine, encode
from searchnode.native.engine.request import Request
from searchnode.native.engine.watch import CommitWatch
from searchnode.query.explanations import explain
from searchnode.query.options import prepare
from searchnode.query.views import View, prepare_within
from searchnode.request import Search
from searchnode.results import Body, Result

# How often a busy node sees to its caches, and looks for a commit that was not announced.
REFRESH_EVERY = 0.1
LONGEST_DEADLINE = 86_400

Prepare = Callable[[Request], Request]  # for a shard, which is told what to search and how
_Parameters = ParamSpec("_Parameters")
_left_behind: list[object] = []  # by a forked child


def checked_deadline(seconds: float | None) -> float:
    if not 0 <= (seconds or 0) <= LONGEST_DEADLINE:
        raise SettingError(f"The deadline is {seconds}; give 0 to {LONGEST_DEADLINE} seconds.")
    return seconds or 0


def _with_parameters_of(
    model: Callable[_Parameters, object],
) -> Callable[[Callable[..., Result]], Callable[Concatenate["Node", _Parameters], Result]]:
    """For type checkers, and for `help`."""

    def decorate(method: Callable[..., Result]) -> Callable[..., Result]:
        own, taken = inspect.signature(method), inspect.signature(model).parameters
        plain = [each.replace(annotation=get_args(each.annotation)[0]) for each in taken.values()]
        vars(method)["__signature__"] = own.replace(parameters=[own.parameters["self"], *plain])
        return method

    return decorate


class Node:
    """Searches an index, and sees each commit from the next search on. Threads may share it,
    and a forked child may go on using it, with dynamic caches and counters of its own.

    `memory` is all that it may hold for the index; by default, half of what the machine allows.
    The other settings of `CacheSettings` are `result_cache`, `projection_cache`, `block_cache`,
    `result_policy`, `projection_policy`, `block_policy` and `projection_benefit`. A `plan`, from
    `searchnode tune`, sets the sizes of the two caches in memory. A search that takes more than
    `deadline` seconds is cut short, and marked as `partial`.
    """

    def __init__(
        self,
        directory: str | os.PathLike[str],
        *,
        plan: str | os.PathLike[str] | CachePlan | None = None,
        deadline: float | None = None,
        hosting: Hosting | None = None,
        **settings: Any,
    ) -> None:
        self.settings = CacheSettings(**settings)
        spooled = None if plan is None else SpooledPlan(plan)
        if spooled is not None:
            self.settings = msgspec.structs.replace(self.settings, **spooled.settings)
        deadline = checked_deadline(deadline)
        self._hosting = hosting = hosting or Hosting()
        self.directory = Path(directory).absolute()
        held = spooled.memory if spooled else 0
        folder = hosting.metrics_folder if hosting.workers > 1 else None
        self._host = hosting.budget or Budgeted(
            self.settings,
            hosting.workers,
            held,
            folder,
            hosting.is_served or bool(hosting.metrics_folder),
        )
        self._spooled = spooled
        self._start_engine(deadline)
        try:
            self._index: IndexFollower | None = IndexFollower(self.directory, self._host)
        except BaseException:
            self._host.close()
            raise
        self.planned = self.loading = None
        if spooled is not None:
            self.planned = PlannedCaches(spooled, hosting.workers)
            self.planned.serve(self._results, self._caches, self.metrics.counters)
            self.loading = self.planned.load(self._index.snapshot)
        started, pairs = time.perf_counter(), spooled.pairs if spooled else NO_PAIRS
        self._upkeep = self._new_upkeep(pairs)
        self._upkeep.start(self._index.snapshot)
        watch_forks(self)
        self._refresh()
        if self.loading is not None and self.projections is not None and pairs:
            self.loading.seconds += time.perf_counter() - started
            self.loading.blocks_read += self.projections.blocks_read

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def workers(self) -> int:
        """That share the budget."""
        return self._hosting.workers

    @property
    def hosting(self) -> Hosting:
        return self._hosting

    @property
    def shares(self) -> Shares:
        """Of the memory budget."""
        return self._host.shares

    @property
    def host(self) -> Budgeted:
        """For opening other commits within its budget."""
        return self._host

    @property
    def open_segments(self) -> int:
        return len(self._index.snapshot.segments) if self._index else 0

    @property
    def projections(self) -> ProjectionCache | None:
        return self._upkeep.projections

    @_with_parameters_of(Search)
    def search(self, *arguments: Any, **parameters: Any) -> Result:
        """The documents that match `q`, best first, from `offset` on. See docs/searching.md.

        `fields` names the stored fields to return; with an empty list no document is read.
        `count` makes the total exact. Without `cache`, results and projections are bypassed.
        """
        found = self._engine.search_by(arguments, parameters)
        return found if isinstance(found, Result) else self._result(prepare(found, self.snapshot()))

    def run(
        self, search: Search, budget: Budget | None = None, own: Prepare | None = None
    ) -> Result:
        """As `search`. A budget replaces the deadline."""
        request = self._engine.start(search, budget)
        if request.snapshot is None or own:
            self._prepare(request, own)
        return self._result(request)

    def respond(
        self,
        search: Search,
        budget: Budget | None = None,
        attempt: Request | None = None,
        view: View | Prepare | None = None,
    ) -> tuple[Body, bool]:
        """The result as JSON, in parts if it is large; and whether the result cache had it."""
        request = self._engine.start(search, budget)
        if (request.snapshot is None or view) and self._prepare(request, view).options.explain:
            taken_before = request.budget.bytes_taken
            result = self._result(request, as_json=True)
            return encode(result, request.budget.bytes_taken - taken_before), request.was_hit
        return self._engine.respond(request, attempt) or b"", request.was_hit

    def respond_inline(
        self, search: Search, attempt: Request | None = None, view: View | Prepare | None = None
    ) -> tuple[Body, bool] | None:
        """The same, for an event loop: None rather than wait for the disk, or take long."""
        if (request := self._engine.start_inline(search)) is None:
            return None
        if request.snapshot is None or view:
            try:
                if self._prepare(request, view, may_wait=False).options.explain:
                    return None
            except BlockingIOError:
                return None
        body = self._engine.respond(request, attempt)
        return None if body is None else (body, request.was_hit)

    def take_attempt(self, search: Search) -> Request | None:
        """What `respond_inline` had done when it just gave this search up, to go on from."""
        return self._engine.take_attempt(search)

    def document(self, document_id: str | int) -> dict[str, Any] | None:
        json = self.document_json(document_id)
        return None if json is None else msgspec.json.decode(json, type=dict[str, Any])

    def document_json(self, document_id: str | int, may_wait: bool = True) -> bytes | None:
        """The document as it went in, or None. One that may not wait raises BlockingIOError."""
        try:
            key = id_key(document_id)
        except DocumentError:
            return None
        return self.snapshot(may_wait).find(key, may_wait)

    def snapshot(self, may_wait: bool = True) -> Snapshot:
        """The latest commit. If that must be read first and it may not wait, BlockingIOError."""
        if (index := self._index) is None:
            raise ClosedError("The node is closed.")
        if not self._watch.is_fresh() and (not self._is_opening_ahead or index.has_news()):
            self._refresh(may_wait)
        return index.snapshot

    def open_ahead(self, token: bytes) -> None:
        """Opens a commit before this token announces it. Searches go on meanwhile."""
        with self._refreshing:
            self._is_opening_ahead = True
            try:
                if self._index is not None:
                    self._index.open_ahead(token)
                    self._refresh()
            finally:
                self._is_opening_ahead = False

    def require_sound(self, may_wait: bool = True) -> None:
        """Raises DamagedIndexError while a file is known to be damaged."""
        for segment in self.snapshot(may_wait).segments:
            if segment.file.fault and not may_wait:
                raise BlockingIOError
            segment.require_sound()

    def seconds_until_all_follow(self, may_wait: bool = True) -> float:
        """After a swap of folders, until the other workers have found the new one too."""
        if (index := self._index) is None:
            return 0
        if index.was_swapped():
            self._refresh(may_wait)
        return max(index.switched_at + REFRESH_EVERY - time.monotonic(), 0)

    def stats(self) -> dict[str, Any]:
        """The body of GET /stats."""
        return as_stats(self.all_metrics(), self.settings.policy)

    def all_metrics(self) -> dict[str, Any]:
        """Every counter and histogram, summed over the workers."""
        catalog = self.snapshot().catalog
        projections = self.projections
        return {
            "documents": catalog.documents,
            "segments": len(catalog.segments),
            "generation": catalog.generation,
            **schema_stats(catalog.schema),
            "posting_bytes": catalog.posting_bytes,
            "projection_fault": projections.fault if projections else None,
            "is_warming": self._upkeep.is_warming,
        } | self._host.read_metrics(projections.used if projections else 0)

    def own_counts(self) -> tuple[int, int, float]:
        """Its searches, those that the result cache answered, and their seconds."""
        engine = self._engine
        return engine.searches, engine.result_hits, engine.search_nanoseconds / 1e9

    def clear_caches(self) -> None:
        """Empties the three dynamic levels, on every worker. A plan and the counters stay."""
        self._refresh()
        self.metrics.ask_all_to_clear()
        self._refresh()
        self.metrics.wait_until_cleared()
        self.clear_projections()

    def change_budgets(self, **sizes: Any) -> None:
        """Takes `memory` and the three caches' sizes. The caches keep what they have room for."""
        if unknown := sizes.keys() - set(BUDGETS):
            raise SettingError(f"{min(unknown)} cannot change; {', '.join(BUDGETS)} can.")
        settings = CacheSettings(**msgspec.structs.asdict(self.settings) | sizes)
        with self._refreshing:
            if (index := self._index) is None:
                raise ClosedError("The node is closed.")
            self._host.change(settings, index.snapshot.catalog)
            self.settings = settings
            self._upkeep.use(settings)
            try:
                self._refresh(may_wait=False)
            except BlockingIOError:  # The next search opens the index in its new way.
                self._watch.follow(self._watch.snapshot, index.commits, index.commit_seen, 0)

    def clear_projections(self) -> None:
        if (projections := self.projections) is not None:
            projections.clear()

    def do_chores(self) -> None:
        """Does now what the caches would do in the background, and waits for it."""
        self._refresh()
        with self._refreshing:
            self._upkeep.do_chores(self.snapshot())

    def close(self) -> None:
        with self._refreshing:
            if self._index is None:
                return
            self._index = None
            self._watch.follow(None, None, 0, 0)
            self._results.follow(None, 0)
            self._upkeep.close()
            if self.planned is not None:
                self.planned.follow(None)
            self._host.close()

    def after_fork(self) -> None:
        """Another thread may have been in the middle of the caches, so they are left behind."""
        self._refreshing = threading.RLock()
        if self._index is None:
            return
        # Freeing them would change the counters, which are in memory shared with the parent.
        _left_behind.append((self._engine, self._upkeep))
        self.metrics.close()
        self._hosting = self._hosting._replace(metrics_folder=None, stays_warm=False)
        self._host.folder = None
        self._start_engine(self._engine.deadline)
        if self.planned is not None:
            self.planned.after_fork()
            self.planned.serve(self._results, self._caches, self.metrics.counters)
        self._upkeep = self._new_upkeep(NO_PAIRS)

    def _prepare(
        self, request: Request, view: View | Prepare | None, may_wait: bool = True
    ) -> Request:
        if callable(view):
            return view(request)
        if view is None:
            return prepare(request, self.snapshot(may_wait), False, may_wait)
        return prepare_within(view, request, self.snapshot(may_wait))

    def _result(self, request: Request, as_json: bool = False) -> Result:
        """Of one that is prepared."""
        result = self._engine.result(request, as_json)
        if result.explain is None:
            return result
        explain(result, request, as_json)
        return self._engine.finish(request, result)

    def _start_engine(self, deadline: float) -> None:
        self._refreshing, self._is_opening_ahead = threading.RLock(), False
        self.metrics = self._host.open_metrics(self._hosting.metrics_folder)
        counters, settings = self.metrics.counters, self.settings
        levels = list(self._spooled.budgets) if self._spooled else []
        block_policy = self._hosting.block_policy or BLOCK_POLICIES[settings.block_policy]
        self._results = self._host.open_results(counters, levels)
        self._blocks = self._host.open_blocks(block_policy(0), counters)
        self._caches = SegmentCaches(self._blocks, counters, levels)
        self._watch = CommitWatch(self._caches)
        self._engine = Engine(self._results, self._caches, self._watch, self._host.evaluators)
        self._engine.deadline = deadline

    def _new_upkeep(self, planned: Spool) -> Upkeep:
        parts = self._host, self._caches, self.metrics.counters
        return Upkeep(self.directory, self.settings, self._hosting, *parts, planned)

    def _refresh(self, may_wait: bool = True) -> None:
        if not self._refreshing.acquire(may_wait):
            raise BlockingIOError
        try:
            if (index := self._index) is None:
                raise ClosedError("The node is closed.")
            if may_wait:
                index.catch_up()
            elif index.is_behind():
                raise BlockingIOError
            self._host.follow(index.snapshot)
            if self._watch.snapshot is not index.snapshot:
                if self.planned is not None:
                    self.planned.follow(index.snapshot)
                self._results.follow(index.snapshot, index.snapshot.id)
            if self.metrics.counters.is_asked_to_clear:
                self._upkeep.forget()
                self._host.clear_caches()
                self.metrics.counters.is_asked_to_clear = False
            self._upkeep.follow(index.snapshot)
            # With nothing to watch, only the catalog can tell of a commit.
            seconds = REFRESH_EVERY if index.commits else 0
            self._watch.follow(index.snapshot, index.commits, index.commit_seen, seconds)
        finally:
            self._refreshing.release()
