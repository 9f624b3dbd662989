"""Chooses a plan on the earlier part of a log, and checks it on the later part."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from searchnode.cache.projections.client import MIN_DOCUMENTS
from searchnode.cache.static.caches import PlannedCaches
from searchnode.cache.static.plan import FORMAT, CachePlan, Section, Sections
from searchnode.cache.static.spool import SpooledPlan
from searchnode.errors import InputError
from searchnode.index.snapshot import Snapshot
from searchnode.native.cache.directory import PAIR_SIZE
from searchnode.request import Search
from searchnode.tuning.calibration import DISK, measure
from searchnode.tuning.forecast import Dynamic, HitRates, held_by, hit_rates, mean_cost
from searchnode.tuning.model import Document, Query, Selection, scaled, size_of
from searchnode.tuning.projecting import (
    DISK_SHARE,
    choose_projections,
    places_on_disk,
    with_projections,
)
from searchnode.tuning.strategies import STRATEGIES, Recipe
from searchnode.tuning.survey import Survey
from searchnode.tuning.training import Training

MIN_QUERIES = 10
# Of the training part. Recipes are fitted to this much, and compared on the rest.
FITTED_SHARE = 0.75
# Of the memory, for the dynamic result and block caches. The first always gets some: after a
# commit, or when a new query is all the rage, it is all there is.
DYNAMIC_SHARES = [(results, blocks) for results in (0.03, 0.12, 0.3, 0.5) for blocks in (0, 0.2)]
# How memory that no planned item is worth is divided, as the default budgets are.
RESULT_SHARE = 0.2
# A smaller block cache would only churn.
MIN_BLOCKS = 4
# So much of the memory is not worth planning again for.
NEGLIGIBLE_SHARE = 0.02
PERIODS = 5


class Trial(NamedTuple):
    cost: float
    recipe: Recipe
    selection: Selection


class Tuned(NamedTuple):
    plan: CachePlan
    selection: Selection
    tried: dict[str, float]  # by strategy, the predicted nanoseconds of a query


class Prediction(msgspec.Struct):
    """For the later part of the log, from a cold start."""

    nanoseconds_without: float
    nanoseconds_with: float
    decay: list[HitRates]  # of the planned items, in each of PERIODS stretches


def without_plan(memory: int) -> Dynamic:
    return Dynamic(int(RESULT_SHARE * memory), memory - int(RESULT_SHARE * memory))


class Tuner:
    def __init__(
        self,
        directory: Path,
        searches: Sequence[Search],
        training_share: float,
        is_on_disk: bool = False,
        on_each: Callable[[], object] = lambda: None,
    ) -> None:
        self._snapshot = Snapshot.open(directory)
        start = int(len(searches) * training_share)
        self.earlier, self.later = searches[:start], searches[start:]
        costs = DISK if is_on_disk else measure(directory, self._snapshot, self.earlier)
        self.survey = Survey(self._snapshot, costs)
        self.earlier_queries = self.survey.queries(self.earlier, on_each)
        if len(self.earlier_queries) < MIN_QUERIES:
            raise InputError(
                f"It takes {MIN_QUERIES} queries to train on, and the first "
                f"{training_share:.0%} of this log has {len(self.earlier_queries)}."
            )
        self._fitted = int(len(self.earlier_queries) * FITTED_SHARE)
        self._trials: dict[tuple[str, int, bool], Trial] = {}

    def tune(
        self,
        memory: int,
        strategies: Iterable[str] = STRATEGIES,
        is_raw: bool = False,
        is_static: bool = False,
        disk: int = 0,
    ) -> Tuned:
        """With `is_static`, the dynamic caches get only what the strategy has no use for.

        `disk` is the budget of the projection cache, for pairs that memory has no room for.
        """
        segments = self._snapshot.catalog.segments
        has_builder = disk and any(info.documents >= MIN_DOCUMENTS for info in segments)
        places = places_on_disk(memory) if has_builder else 0
        best = {name: self._best_recipe(name, memory, is_raw) for name in strategies}
        name = min(best, key=lambda name: best[name].cost)
        trial = best[name]
        dynamic = Dynamic() if is_static else self._best_dynamic(trial.selection, memory)

        def planned(pairs: int) -> tuple[CachePlan, Selection]:
            room = memory - PAIR_SIZE * pairs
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
            plan.result_cache += memory - plan.memory
        return Tuned(plan, selection, {name: trial.cost for name, trial in best.items()})

    def predict(self, tuned: Tuned) -> Prediction:
        plan, survey, log = tuned.plan, self.survey, self.later_queries
        held = held_by(tuned.selection, survey)
        edges = [len(log) * period // PERIODS for period in range(PERIODS + 1)]
        left = with_projections(log, set(plan.projections), held, survey)
        return Prediction(
            mean_cost(log, held_by({}, survey), without_plan(plan.memory), survey),
            mean_cost(left, held, Dynamic(plan.result_cache, plan.block_cache), survey),
            [hit_rates(log[edges[i] : edges[i + 1]], held) for i in range(PERIODS)],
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

    def _best_recipe(self, strategy: str, memory: int, is_raw: bool) -> Trial:
        key = (strategy, memory, is_raw)
        if key not in self._trials:
            selections = (
                (each, each(self._trial, memory, is_raw)) for each in STRATEGIES[strategy]
            )
            trials = (Trial(self._try(chosen, memory), each, chosen) for each, chosen in selections)
            self._trials[key] = min(trials, key=lambda trial: trial.cost)
        return self._trials[key]

    def _try(self, selection: Selection, memory: int, dynamic: Dynamic | None = None) -> float:
        dynamic = dynamic or Dynamic()
        spare = without_plan(max(memory - size_of(selection) - sum(dynamic), 0))
        dynamic = Dynamic(*map(sum, zip(dynamic, spare, strict=True)))
        held = held_by(selection, self.survey)
        return mean_cost(self.earlier_queries[self._fitted :], held, dynamic, self.survey)

    def _loss(self, trial: Trial, memory: int, size: int) -> float:
        """What so much less memory would cost, over as many queries as it trains on."""
        smaller = self._try(scaled(trial.selection, 1 - size / memory), memory - size)
        return (smaller - trial.cost) * len(self.earlier_queries)

    def _best_dynamic(self, selection: Selection, memory: int) -> Dynamic:
        def cost(dynamic: Dynamic) -> float:
            share = min((memory - sum(dynamic)) / max(size_of(selection), 1), 1)
            return self._try(scaled(selection, share), memory, dynamic)

        return min((Dynamic(int(r * memory), int(b * memory)) for r, b in DYNAMIC_SHARES), key=cost)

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
        if plan.block_cache < MIN_BLOCKS * self.survey.block_size:
            plan.result_cache, plan.block_cache = plan.result_cache + plan.block_cache, 0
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
