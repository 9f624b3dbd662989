"""One search over one commit of each shard: all rank, and those with hits on the page read."""

import asyncio
from collections.abc import Coroutine, Iterable
from itertools import takewhile
from typing import Any, cast

import msgspec
import xxhash
from msgspec.structs import replace

from searchnode.cluster.merging import has_settled_facets, merge
from searchnode.cluster.messages import FETCH, RANK, Fetch, Fetched, Rank, Ranking, Survey, encode
from searchnode.cluster.replicas import ShardDownError
from searchnode.cluster.tracking import State
from searchnode.native.base.budget import Budget
from searchnode.native.engine.page import MAX_PAGE_BYTES, page_too_large
from searchnode.native.engine.request import request_for
from searchnode.query.views import View
from searchnode.request import Search, without_annotations
from searchnode.results import Hit, Result

MAX_SNIPPET_BYTES = 32 << 20
LONGEST_INLINE_TEXT = 1000
# So many documents, over all shards, cost less to send with their ranking than a second request.
# That saves 11% of the time over the 2005 log, on two shards.
MAX_EARLY_DOCUMENTS = 100
NO_FIELDS = msgspec.Raw(b"{}")

_decode_ranking = msgspec.json.Decoder(Ranking).decode
_decode_fetched = msgspec.json.Decoder(Fetched).decode


class Gathering:
    def __init__(self, state: State, search: Search, view: View | None, budget: Budget) -> None:
        self._shards, self._collection = state.shards, state.collection
        self._search, self._view, self._budget = search, view, budget
        self._has_marks = bool(search.snippets or search.highlight)
        self._unasked: set[int] = set()  # since they can have no match

    async def result(self) -> Result:
        search, asked = self._search, (self._search, self._view, self._budget)
        try:
            if len(search.q) > LONGEST_INLINE_TEXT:
                raise BlockingIOError
            self._found = self._collection.survey(*asked, may_wait=False)
        except BlockingIOError:
            self._found = await asyncio.to_thread(self._collection.survey, *asked, may_wait=True)
        self._replica = replica_for(self._found.survey.frequencies)
        rankings = await self._rank_all()
        while True:
            result, shards = merge(search, self._found.options, rankings)
            if not (lost := await self._add_documents(result, shards)):
                break
            rankings = {shard: each for shard, each in rankings.items() if shard not in lost}
        if missing := set(range(len(self._shards))) - rankings.keys() - self._unasked:
            result.partial, result.total_exact, result.missing_shards = True, False, sorted(missing)
        elif result.facets and not has_settled_facets(rankings):
            await asyncio.to_thread(self._count_facets, result)
        if self._found.corrections and result.total:
            result.suggestion = await asyncio.to_thread(self._suggestion)
        result.partial |= self._budget.was_missed
        return result

    async def _rank_all(self) -> dict[int, Ranking]:
        """As on one node: where nothing matches, the text as an id, and then fewer of the words."""
        survey = self._found.survey
        rankings = await self._rank(survey, range(len(self._shards)))
        if any(each.total for each in rankings.values()):
            return rankings
        key = self._search.q.strip().encode(errors="surrogatepass")
        if self._found.may_be_an_id and await asyncio.to_thread(self._collection.has, key):
            if (owner := self._collection.owner_of(key)) not in rankings:
                return rankings
            self._unasked = rankings.keys() - {owner}
            return await self._rank(replace(survey, is_id=True), [owner])
        if not self._found.may_drop_words:
            return rankings
        rankings = await self._rank(replace(survey, may_drop_words=True), rankings)
        missing = min((each.missing_words for each in rankings.values() if each.total), default=0)
        others = [shard for shard, each in rankings.items() if each.missing_words != missing]
        again = await self._rank(replace(survey, missing_words=missing), others) if others else {}
        return {shard: each for shard, each in rankings.items() if shard not in others} | again

    async def _rank(self, survey: Survey, numbers: Iterable[int]) -> dict[int, Ranking]:
        search, seconds, given = self._search, self._budget.seconds_left, self._found.options.given
        depth = search.offset + search.k if search.k else 0
        is_early = depth * len(self._shards) <= MAX_EARLY_DOCUMENTS and not self._has_marks
        fields = search.fields if is_early else []
        ranked = without_annotations(search, k=depth, offset=0, fields=fields)
        ranked = replace(ranked, explain=search.explain, distinct=given.get("distinct", ""))
        generations = self._collection.generations
        asks = {
            n: self._ask(n, RANK, Rank(ranked, self._view, survey, generations[n], seconds))
            for n in numbers
        }
        return {shard: _decode_ranking(each) for shard, each in (await _all(search, asks)).items()}

    def _ask(self, shard: int, path: str, message: Rank) -> Coroutine[Any, Any, bytes]:
        return self._shards[shard].ask("POST", path, encode(message), self._replica)

    def _count_facets(self, result: Result) -> None:
        """Where no value stands out, only all of them tell. So it reads the shards itself."""
        search = without_annotations(
            self._search, k=0, offset=0, cache=False, stats=None, ranges=None
        )
        request = self._collection.prepared(request_for(search, self._budget), self._view)
        counted = self._collection.engine.result(request)
        result.facets, result.partial = counted.facets, result.partial or counted.partial

    def _suggestion(self) -> str | None:
        check, found = self._found.options.may_suggest, self._found.corrections
        kept = {typed: word for typed, word in found.items() if not check or check(word, True)}
        return self._collection.whole.respelt(self._search.q, kept) if kept else None

    async def _add_documents(self, result: Result, shards: list[int]) -> set[int]:
        """Returns the shards that went down since they ranked."""
        search, budget, generations = self._search, self._budget, self._collection.generations
        is_wanted = search.fields != [] or self._has_marks
        if not (is_wanted and self._collection.whole.catalog.schema.store):
            return set()
        hits: dict[int, list[Hit]] = {}
        for hit, shard in zip(result.hits, shards, strict=True):
            if (fields := cast(msgspec.Raw, hit.fields)) == NO_FIELDS:
                hits.setdefault(shard, []).append(hit)
            else:
                budget.take(len(fields))
        same = search, self._view, self._found.survey
        asks = {
            n: self._ask(
                n,
                FETCH,
                Fetch(*same, generations[n], budget.seconds_left, [hit.id for hit in some]),
            )
            for n, some in hits.items()
        }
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


def replica_for(frequencies: dict[bytes, int]) -> int:
    """Common terms are in every replica's memory anyway, so a query goes by its rarest.

    A vote of its terms saved under 1% more reads, and a table of where each went last 2%.
    """
    held = ((count, term) for term, count in frequencies.items() if count)
    return xxhash.xxh3_64_intdigest(min(held, default=(0, b""))[1])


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
