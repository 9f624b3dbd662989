"""One search over the shards of one build: all rank, and then those with hits on the page read."""

import asyncio
from collections.abc import Coroutine, Iterable
from itertools import takewhile
from typing import Any, cast

import msgspec
from msgspec.structs import replace

from searchnode.cluster.merging import merge
from searchnode.cluster.messages import FETCH, RANK, Fetch, Fetched, Rank, Ranking, Topology
from searchnode.cluster.replicas import Shard, ShardDownError
from searchnode.index.schema.fields import declared_fields
from searchnode.native.base.budget import Budget
from searchnode.native.engine.page import MAX_PAGE_BYTES, page_too_large
from searchnode.native.engine.request import check_page
from searchnode.query.options import options_of, require_store, resolved, wants_marks
from searchnode.request import Search, without_annotations
from searchnode.results import Hit, Result

MAX_SNIPPET_BYTES = 32 << 20

_encode = msgspec.json.Encoder().encode
_decode_ranking = msgspec.json.Decoder(Ranking).decode
_decode_fetched = msgspec.json.Decoder(Fetched).decode


class Gatherer:
    def __init__(self, topology: Topology, shards: list[Shard]) -> None:
        self.topology, self.shards = topology, shards
        self._schema = topology.manifest.schema
        self._fields = declared_fields(self._schema)

    async def search(self, search: Search, budget: Budget) -> Result:
        check_page(search.k, search.offset)
        given = options_of(search, self._schema.defaults)
        if wants_marks(given):
            require_store(self._schema)
        # Only the shards can tell what a filter means.
        options = resolved({k: v for k, v in given.items() if k != "filter"}, self._fields, bool)
        depth = search.offset + search.k if search.k else 0
        ranked = without_annotations(search, k=depth, offset=0, fields=[])
        ranked = replace(ranked, explain=search.explain, distinct=given.get("distinct", ""))
        ranked.count |= "distinct" in given  # Groups may span shards, so each names all of its own.
        request = _encode(Rank(ranked, budget.seconds_left))
        answers = await _all(search, {s.number: s.ask("POST", RANK, request) for s in self.shards})
        rankings = {shard: _decode_ranking(answer) for shard, answer in answers.items()}
        while True:
            result, shards = merge(search, options, rankings)
            lost = await self._add_documents(search, result, shards, budget)
            if not lost:
                break
            rankings = {shard: each for shard, each in rankings.items() if shard not in lost}
        if len(rankings) < len(self.shards):
            result.partial, result.total_exact = True, False
            result.missing_shards = [s.number for s in self.shards if s.number not in rankings]
        return result

    async def _add_documents(
        self, search: Search, result: Result, shards: list[int], budget: Budget
    ) -> set[int]:
        """Returns the shards that went down since they ranked."""
        if not self._schema.store or not (
            search.fields != [] or search.snippets or search.highlight
        ):
            return set()
        hits: dict[int, list[Hit]] = {}
        for hit, shard in zip(result.hits, shards, strict=True):
            hits.setdefault(shard, []).append(hit)
        requests = {
            shard: _encode(Fetch(search, budget.seconds_left, [hit.id for hit in some]))
            for shard, some in hits.items()
        }
        asks = {n: self.shards[n].ask("POST", FETCH, request) for n, request in requests.items()}
        answers = await _all(search, asks, may_lose_all=True)
        if (size := sum(map(len, answers.values()))) > MAX_PAGE_BYTES + MAX_SNIPPET_BYTES:
            raise page_too_large()
        budget.take(size)
        unread: set[str] = set()
        for shard, answer in answers.items():
            fetched = _decode_fetched(answer)
            result.partial |= fetched.partial
            columns = fetched.fields, fetched.snippets, fetched.highlights
            for hit, *found in zip(hits[shard], *columns, strict=False):
                hit.fields, hit.snippet, hit.highlights = cast(list[Any], found)
            unread.update(hit.id for hit in hits[shard][len(fetched.fields) :])
        if unread:  # As on one node, the page ends where the time did.
            result.hits = list(takewhile(lambda hit: hit.id not in unread, result.hits))
        return hits.keys() - answers.keys()


async def _all(
    search: Search, asks: dict[int, Coroutine[Any, Any, bytes]], may_lose_all: bool = False
) -> dict[int, bytes]:
    """Where the search allows it, a shard that is down is left out."""
    outcomes = dict(zip(asks, await settled(asks.values()), strict=True))
    answers = {shard: each for shard, each in outcomes.items() if isinstance(each, bytes)}
    errors = [each for each in outcomes.values() if isinstance(each, BaseException)]
    for error in sorted(errors, key=lambda error: isinstance(error, ShardDownError)):
        is_allowed = search.allow_partial and (answers or may_lose_all)
        if not (isinstance(error, ShardDownError) and is_allowed):
            raise error
    return answers


async def settled(asks: Iterable[Coroutine[Any, Any, Any]]) -> list[Any]:
    return await asyncio.gather(*asks, return_exceptions=True)
