"""Chooses a plan on the earlier part of a log, and checks it on the later part."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from itertools import compress
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from searchnode.base.disks import Disk
from searchnode.cache.shares import MIN_DOCUMENTS, RESULT_SHARE
from searchnode.cache.static.caches import PlannedCaches
from searchnode.cache.static.plan import FORMAT, CachePlan, Section, Sections
from searchnode.cache.static.spool import SpooledPlan
from searchnode.errors import InputError
from searchnode.index.snapshot import Snapshot
from searchnode.native.cache.directory import PAIR_SIZE
from searchnode.request import Search
from searchnode.tuning.calibration import Costs, measure
from searchnode.tuning.forecast import (
    Dynamic,
    HitRates,
    expect_misses,
    forecast,
    held_by,
    hit_rates,
    mean_cost,
)
from searchnode.tuning.model import Document, Query, Selection, scaled, size_of
from searchnode.tuning.projecting import DISK_SHARE, choose_projections, places_on_disk
from searchnode.tuning.strategies import STRATEGIES, Recipe
from searchnode.tuning.survey import Survey
from searchnode.tuning.training import Training

MIN_QUERIES = 10
# Of the training part. Recipes are fitted to this much, and compared on the rest.
FITTED_SHARE = 0.75
# Of the memory. The rest is the block cache's, which alone holds terms and ids.
STATIC_SHARES = (0.02, 0.1, 0.25, 0.5, 0.75)
# Strategies are compared at one of them, and the others are tried for the best.
USUAL_SHARE = 0.25
# For the dynamic result cache. It always gets some: after a commit, or when a new query is all the
# rage, it is all there is.
RESULT_SHARES = (1 / RESULT_SHARE, 0.05, 0.15)
# So much of the memory is not worth planning again for.
NEGLIGIBLE_SHARE = 0.02
PERIODS = 5
COST = attrgetter("cost")


class Trial(NamedTuple):
    cost: float
    recipe: Recipe
    selection: Selection
    dynamic: Dynamic


class Tuned(NamedTuple):
    plan: CachePlan
    selection: Selection
    tried: dict[str, float]  # by strategy, the predicted nanoseconds of a query


class Prediction(msgspec.Struct):
    """For the later part of the log, from a cold start."""

    nanoseconds_without: float
    nanoseconds_with: float
    decay: list[HitRates]  # of the planned items, in each of PERIODS stretches
    # Of a query: requests, for a node that reads directly; otherwise misses of the block cache.
    reads_without: float
    reads_with: float


def without_plan(memory: int) -> Dynamic:
    """As a node divides it. So is memory that no planned item is worth."""
    return Dynamic(memory // RESULT_SHARE, memory - memory // RESULT_SHARE)


class Tuner:
    def __init__(
        self,
        directory: Path,
        searches: Sequence[Search],
        training_share: float,
        costs: Costs | None = None,
        on_each: Callable[[], object] = lambda: None,
        disk: Disk | None = None,
    ) -> None:
        """Without `costs` it measures them, for a node that reads directly from `disk` if given."""
        self._snapshot = Snapshot.open(directory)
        start = int(len(searches) * training_share)
        self.earlier, self.later = searches[:start], searches[start:]
        self.survey = Survey(self._snapshot, costs or measure(self._snapshot, self.earlier, disk))
        self.earlier_queries = self.survey.queries(self.earlier, on_each)
        if len(self.earlier_queries) < MIN_QUERIES:
            raise InputError(
                f"It takes {MIN_QUERIES} queries to train on, and the first "
                f"{training_share:.0%} of this log has {len(self.earlier_queries)}."
            )
        self._fitted = int(len(self.earlier_queries) * FITTED_SHARE)
        self._trials: dict[tuple[Recipe, int, float, bool], Trial] = {}

    def tune(
        self,
        memory: int,
        strategies: Iterable[str] = STRATEGIES,
        is_raw: bool = False,
        is_static: bool = False,
        disk: int = 0,
    ) -> Tuned:
        """With `is_static`, the dynamic caches get only the least that terms and ids need, and what
        the strategy has no use for.

        `disk` is the budget of the projection cache, for pairs that memory has no room for.
        """
        segments = self._snapshot.catalog.segments
        has_store = disk and any(info.documents >= MIN_DOCUMENTS for info in segments)
        places = places_on_disk(memory) if has_store else 0
        share = USUAL_SHARE
        if is_static:
            share = STATIC_SHARES[-1] if self.survey.costs.entry else 1
        if self.survey.costs.is_direct:
            expect_misses(self.earlier_queries, int((1 - share) * memory))
        best = {
            name: min(
                (self._fit(each, memory, share, is_raw) for each in STRATEGIES[name]), key=COST
            )
            for name in strategies
        }
        name = min(best, key=lambda name: best[name].cost)
        trial = best[name] if is_static else self._best_shares(best[name].recipe, memory, is_raw)

        def planned(pairs: int) -> tuple[CachePlan, Selection]:
            room = memory - PAIR_SIZE * pairs
            # The directory of the pairs takes from every level alike.
            dynamic = Dynamic(*(size * room // memory for size in trial.dynamic))
            selection = trial.recipe(self._training, room - sum(dynamic), is_raw)
            plan = CachePlan(
                format=FORMAT,
                strategy=name,
                result_cache=dynamic.result_cache,
                block_cache=dynamic.block_cache,
                is_raw=is_raw,
                planned=_sections(selection),
            )
            return plan, self._settle(plan, selection, room)

        plan, selection = planned(places)
        if places:
            held = held_by(selection, self.survey)
            least = self._loss(trial, memory, PAIR_SIZE * places) / places
            pairs = choose_projections(self._training, held, DISK_SHARE * disk, places, least)
            if PAIR_SIZE * (places - len(pairs)) > NEGLIGIBLE_SHARE * memory:
                plan, selection = planned(len(pairs))
            plan.projections = pairs
            plan.block_cache += memory - plan.memory
        return Tuned(plan, selection, {name: trial.cost for name, trial in best.items()})

    def predict(self, tuned: Tuned) -> Prediction:
        plan, survey, log = tuned.plan, self.survey, self.later_queries
        held = held_by(tuned.selection, survey)
        edges = [len(log) * period // PERIODS for period in range(PERIODS + 1)]
        dynamic = Dynamic(plan.result_cache, plan.block_cache)
        without = forecast(log, held_by({}, survey), without_plan(plan.memory), survey)
        planned = forecast(log, held, dynamic, survey, set(plan.projections))
        return Prediction(
            without.nanoseconds,
            planned.nanoseconds,
            [hit_rates(log[edges[i] : edges[i + 1]], held) for i in range(PERIODS)],
            without.requests,
            planned.requests,
        )

    @cached_property
    def later_queries(self) -> list[Query]:
        return self.survey.queries(self.later)

    @cached_property
    def _training(self) -> Training:
        return Training(self.survey, self.earlier_queries)

    @cached_property
    def _trial(self) -> Training:
        return Training(self.survey, self.earlier_queries[: self._fitted])

    def _fit(self, recipe: Recipe, memory: int, share: float, is_raw: bool) -> Trial:
        """With this share of the memory for its items."""
        key = (recipe, memory, share, is_raw)
        if key not in self._trials:
            selection = recipe(self._trial, budget := int(share * memory), is_raw)
            dynamic = without_plan(memory - budget)
            cost = self._try(selection, memory, dynamic)
            self._trials[key] = Trial(cost, recipe, selection, dynamic)
        return self._trials[key]

    def _try(self, selection: Selection, memory: int, dynamic: Dynamic) -> float:
        spare = without_plan(max(memory - size_of(selection) - sum(dynamic), 0))
        dynamic = Dynamic(*map(sum, zip(dynamic, spare, strict=True)))
        held = held_by(selection, self.survey)
        return mean_cost(self.earlier_queries[self._fitted :], held, dynamic, self.survey)

    def _loss(self, trial: Trial, memory: int, size: int) -> float:
        """What so much less memory would cost, over as many queries as it trains on."""
        share = 1 - size / memory
        dynamic = Dynamic(*(int(share * each) for each in trial.dynamic))
        smaller = self._try(scaled(trial.selection, share), memory - size, dynamic)
        return (smaller - trial.cost) * len(self.earlier_queries)

    def _best_shares(self, recipe: Recipe, memory: int, is_raw: bool) -> Trial:
        """First that of the planned items, of which there is to be one; then that of results."""
        trials = [self._fit(recipe, memory, share, is_raw) for share in STATIC_SHARES]
        best = min(trials, key=lambda trial: (not size_of(trial.selection), trial.cost))

        def with_results(share: float) -> Trial:
            dynamic = Dynamic(results := int(share * memory), sum(best.dynamic) - results)
            return best._replace(cost=self._try(best.selection, memory, dynamic), dynamic=dynamic)

        return min(map(with_results, RESULT_SHARES), key=COST)

    def _settle(self, plan: CachePlan, selection: Selection, memory: int) -> Selection:
        """Loads the plan, and corrects its sizes by what that took. Returns what fitted."""
        slack = (memory - plan.memory) // max(len(plan.sections), 1)
        for section in plan.sections.values():
            section.bytes += min(slack, section.bytes)
        caches = PlannedCaches(SpooledPlan(plan), 1)
        sizes, fitted = caches.load(self._snapshot).bytes, {}
        for level, section in plan.sections.items():
            marks = caches.has_fitted.get(level, b"")
            fitted[level] = dict(compress(selection[level].items(), marks))
            section.bytes, section.items = sizes[level], list(compress(section.items, marks))
            if not (section.bytes and section.items):
                setattr(plan.planned, level, None)
        spare = without_plan(memory - plan.memory)
        plan.result_cache += spare.result_cache
        plan.block_cache += spare.block_cache
        return fitted


def _sections(selection: Selection) -> Sections:
    def named(item: Any) -> Any:
        if isinstance(item, Query):
            return item.search
        return item.id if isinstance(item, Document) else item

    return Sections(
        **{
            level: Section(sum(items.values()), list(map(named, items)))
            for level, items in selection.items()
            if items
        }
    )
