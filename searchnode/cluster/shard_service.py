"""A node that holds one shard: read-only, and with the two routes that the integrator asks."""

from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

import msgspec

from searchnode.cluster.messages import FETCH, RANK, Fetch, Fetched, Rank, Ranking
from searchnode.errors import QueryError, missing_document
from searchnode.index.schema.documents import id_key
from searchnode.native.base.budget import Budget
from searchnode.native.engine.page import MAX_PAGE_BYTES, page_too_large
from searchnode.native.engine.request import request_for
from searchnode.native.engine.responses import page_of
from searchnode.native.search.sorting import sort_values
from searchnode.node import LONGEST_DEADLINE, Node
from searchnode.query.options import options_of, prepare, wants_marks
from searchnode.request import Search
from searchnode.results import Body, Hit
from searchnode.service.interface import Limits, answered
from searchnode.service.node_service import NodeService

# More than this is fetched on a thread.
MAX_INLINE_HITS, MAX_INLINE_BYTES = 100, 1 << 20
INLINE_SECONDS = 0.02

Message = TypeVar("Message", bound=Rank)


READ_ONLY = "A cluster is read-only between builds. `searchnode cluster index` makes a new one."


class ShardService(NodeService):
    def __init__(self, node: Node, limits: Limits) -> None:
        super().__init__(node, limits._replace(read_only=READ_ONLY))
        self.keys = None
        self.own_routes = {("POST", RANK): self._rank, ("POST", FETCH): self._fetch}

    async def _rank(self, body: bytes, budget: Budget) -> Body:
        search = _received(body, Rank, budget).search
        if search.facets or search.sort or search.stats or search.ranges or search.distinct:
            return await self._searches.run(partial(self._rank_by_fields, search, budget))
        return (await answered(self.start(search), budget))[0]

    def _rank_by_fields(self, search: Search, budget: Budget) -> bytes:
        snapshot, result = self.node.snapshot(), self.node.run(search, budget, is_for_merging=True)
        options, reader = prepare(request_for(search), snapshot).options, snapshot.reader()
        values = [
            sort_values(place[0], reader, place[1], hit.score, options.sort, options.distinct)
            for hit in (result.hits if options.sort else ())
            if (place := snapshot.place_of(hit.id.encode(), reader))
        ]
        return msgspec.json.encode(Ranking(**msgspec.structs.asdict(result), sort_values=values))

    async def _fetch(self, body: bytes, budget: Budget) -> bytes:
        fetch = _received(body, Fetch, budget)
        search = fetch.search
        is_short = max(len(fetch.ids), len(search.fields or ())) <= MAX_INLINE_HITS
        if is_short and not wants_marks(options_of(search, {})):
            with suppress(BlockingIOError):
                fetched = self._read(fetch, MAX_INLINE_BYTES, Budget(INLINE_SECONDS), False)
                if fetched and not fetched.partial:
                    return msgspec.json.encode(fetched)
        if fetched := await self._searches.run(partial(self._read, fetch, MAX_PAGE_BYTES, budget)):
            return msgspec.json.encode(fetched)
        raise page_too_large()

    def _read(
        self, fetch: Fetch, max_bytes: int, budget: Budget, may_wait: bool = True
    ) -> Fetched | None:
        snapshot, search = self.node.snapshot(may_wait), fetch.search
        request = request_for(search, budget)
        if wants_marks(options_of(search, {})):
            prepare(request, snapshot)
        page, hits = page_of(request, snapshot), list[Hit]()
        for id in fetch.ids:
            if (json := snapshot.find(id_key(id), may_wait)) is None:
                raise missing_document(id)
            if (max_bytes := max_bytes - len(json)) < 0:
                return None
            if (hits and budget.is_overdue()) or (hit := page.hit(id, 0, json)) is None:
                break
            hits.append(hit)
        fields: list[Any] = [hit.fields for hit in hits]
        snippets, highlights = [hit.snippet for hit in hits], [hit.highlights for hit in hits]
        return Fetched(fields, snippets, highlights, budget.was_missed)


def _received(body: bytes, kind: type[Message], budget: Budget) -> Message:
    try:
        message = msgspec.json.decode(body, type=kind)
    except (ValueError, RecursionError) as error:
        raise QueryError(f"The body is not an integrator's: {error}.", "bad_json") from None
    if message.seconds is not None:
        budget.expire(min(max(message.seconds, 0), LONGEST_DEADLINE))
    return message
