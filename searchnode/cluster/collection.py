"""All the shards as one index, which the integrator reads from the cluster's shared folder.

It reads their dictionaries, so that every shard can score and complete words as one index would.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import xxhash

from searchnode.cache.pool import Member, Pool
from searchnode.cluster.manifest import shard_of
from searchnode.cluster.messages import Survey
from searchnode.index.catalog import read_catalog
from searchnode.index.history import GoneError, WithHistory, catalog_at
from searchnode.index.snapshot import Snapshot
from searchnode.native.base.budget import Budget
from searchnode.native.cache.cached_lists import SegmentCaches
from searchnode.native.engine.engine import Engine
from searchnode.native.engine.request import Request, request_for
from searchnode.native.engine.watch import CommitWatch
from searchnode.query.options import HasTerm, Options, prepare
from searchnode.query.views import View, prepare_within
from searchnode.request import Search


class Surveyed(NamedTuple):
    survey: Survey
    options: Options
    corrections: dict[str, str]
    may_be_an_id: bool
    may_drop_words: bool


class Collection:
    """One commit of each shard."""

    def __init__(self, build: str, shards: list[Snapshot], engine: Engine) -> None:
        self.shards, self.whole, self.engine = shards, Snapshot.joined(shards), engine
        self.generations = tuple(each.catalog.generation for each in shards)
        self.id = xxhash.xxh3_64_intdigest(repr((build, self.generations)).encode())
        infos = self.whole.catalog.segments
        self._size = sum(each.documents for each in infos), sum(each.tokens for each in infos)

    def owner_of(self, key: bytes) -> int:
        return shard_of(key, len(self.shards))

    def has(self, key: bytes) -> bool:
        shard = self.shards[self.owner_of(key)]
        return shard.place_of(key, shard.reader()) is not None

    def noting(self, terms: list[bytes], may_wait: bool = True) -> HasTerm:
        """It adds to `terms` those that it is asked for and finds."""

        def has_term(term: bytes) -> bool:
            terms.extend([term] * self.whole.has_term(term, may_wait))
            return term in terms

        return has_term

    def prepared(
        self, request: Request, view: View | None, has_term: HasTerm | None = None
    ) -> Request:
        if view is None:
            return prepare(request, self.whole, has_term=has_term)
        return prepare_within(view, request, self.whole)

    def survey(self, search: Search, view: View | None, budget: Budget, may_wait: bool) -> Surveyed:
        """One that may not wait raises BlockingIOError, also where it might take long."""
        terms: list[bytes] = []
        request = self.prepared(request_for(search, budget), view, self.noting(terms, may_wait))
        if not may_wait and (request.options.prefix or request.options.typos):
            raise BlockingIOError
        frequencies, expansions, *rest = self.engine.survey(request, may_wait)
        return Surveyed(Survey(*self._size, frequencies, expansions, terms), request.options, *rest)


def engine_for(pool: Pool) -> Engine:
    assert pool.blocks is not None
    caches = SegmentCaches(pool.blocks, pool.metrics.counters, [])
    return Engine(pool.results, caches, CommitWatch(caches), pool.evaluators)


def open_shards(
    paths: Sequence[Path], generations: Sequence[int], former: Sequence[Snapshot], pool: Pool
) -> list[Snapshot]:
    """At those generations; or at its latest, for one whose commit is 0 or is gone."""
    shards = []
    for number, (path, generation) in enumerate(zip(paths, generations, strict=True)):
        if former and former[number].catalog.generation == generation:
            shards.append(former[number])
            continue
        try:
            catalog = catalog_at(path, generation)
        except GoneError:
            catalog = read_catalog(path)
        with WithHistory(path) as folder:
            shards.append(Snapshot(folder, catalog, Member(pool, str(number))))
    return shards
