"""A replica of one shard: a read-only node, with the routes that the integrator asks."""

import asyncio
import time
from contextlib import suppress
from functools import partial
from typing import Any

import msgspec
from msgspec.msgpack import Decoder
from msgspec.structs import replace

from searchnode.cluster.generations import Generations
from searchnode.cluster.messages import FETCH, OPEN, RANK, Fetch, Fetched, Rank, Ranking, received
from searchnode.errors import SearchnodeError, missing_document
from searchnode.index.schema.documents import id_key
from searchnode.index.snapshot import Snapshot
from searchnode.native.base.budget import Budget
from searchnode.native.engine.page import MAX_PAGE_BYTES, page_too_large
from searchnode.native.engine.request import Request, request_for
from searchnode.native.engine.responses import page_of
from searchnode.native.search.sorting import sort_values
from searchnode.node import LONGEST_DEADLINE, Node
from searchnode.query.options import prepare
from searchnode.query.views import prepare_within
from searchnode.results import Body, Hit
from searchnode.service.interface import Limits, answered
from searchnode.service.node_service import NodeService

# More than this is fetched on a thread.
MAX_INLINE_HITS, MAX_INLINE_BYTES = 100, 1 << 20
INLINE_SECONDS = 0.02
TIDY_EVERY = 1.0
READ_ONLY = "This is a replica of one shard. Send writes to the cluster's integrator."

_RANK, _FETCH, _NUMBER = Decoder(Rank), Decoder(Fetch), Decoder(int)


class ShardService(NodeService):
    def __init__(self, node: Node, limits: Limits, generations: Generations) -> None:
        super().__init__(node, limits._replace(read_only=READ_ONLY))
        self.keys, self._generations, generations.host = None, generations, node.host
        routes = {RANK: self._rank, FETCH: self._fetch, OPEN: self._open}
        self.own_routes = {("POST", path): route for path, route in routes.items()}
        self._tidying: asyncio.Future[None] | None = None
        self._next_tidying = 0.0

    def do_chores(self) -> None:
        super().do_chores()
        self.counters.set("copied_bytes", self._generations.copied_bytes)
        if time.monotonic() > self._next_tidying and (not self._tidying or self._tidying.done()):
            self._next_tidying = time.monotonic() + TIDY_EVERY
            self._tidying = asyncio.get_running_loop().run_in_executor(None, self._tidy)

    def _tidy(self) -> None:
        with suppress(SearchnodeError, OSError):  # The next copy reports it.
            self._generations.tidy()

    async def _open(self, body: bytes, budget: Budget) -> bytes:
        await asyncio.to_thread(self._generations.open, received(body, _NUMBER))
        return b"{}"

    async def _snapshot_for(self, asked: Rank, budget: Budget) -> Snapshot:
        if asked.seconds is not None:
            budget.expire(min(max(asked.seconds, 0), LONGEST_DEADLINE))
        size = asked.survey.documents, asked.survey.tokens
        while (snapshot := self._generations.scored(asked.generation, *size)) is None:
            await asyncio.to_thread(self._generations.open, asked.generation)
        return snapshot

    async def _rank(self, body: bytes, budget: Budget) -> Body:
        search = (asked := received(body, _RANK)).search
        snapshot = await self._snapshot_for(asked, budget)
        prepare, asked.search = partial(_prepared, asked, snapshot), replace(search, fields=[])
        if search.sort or search.distinct:
            return await self._searches.run(partial(self._rank_by_fields, asked, snapshot, budget))
        if snapshot.is_direct or search.fields == []:  # No read is spent on what may be no hit.
            return (await answered(self.start(asked.search, prepare), budget))[0]
        answer = self.node.respond_inline(search, None, prepare)
        return (answer or await self.answer(asked.search, prepare, None, budget))[0]

    def _rank_by_fields(self, asked: Rank, snapshot: Snapshot, budget: Budget) -> bytes:
        result = self.node.run(asked.search, budget, partial(_prepared, asked, snapshot))
        options = _prepared(asked, snapshot, request_for(asked.search)).options
        reader = snapshot.reader()
        values = [
            sort_values(place[0], reader, place[1], hit.score, options.sort, options.distinct)
            for hit in (result.hits if options.sort else ())
            if (place := snapshot.place_of(hit.id.encode(), reader))
        ]
        return msgspec.json.encode(Ranking(**msgspec.structs.asdict(result), sort_values=values))

    async def _fetch(self, body: bytes, budget: Budget) -> bytes:
        search = (asked := received(body, _FETCH)).search
        read = partial(_read, asked, await self._snapshot_for(asked, budget))
        is_short = max(len(asked.ids), len(search.fields or ())) <= MAX_INLINE_HITS
        if is_short and not (search.snippets or search.highlight):
            with suppress(BlockingIOError):
                fetched = read(MAX_INLINE_BYTES, Budget(INLINE_SECONDS), may_wait=False)
                if fetched and not fetched.partial:
                    return msgspec.json.encode(fetched)
        if fetched := await self._searches.run(partial(read, MAX_PAGE_BYTES, budget)):
            return msgspec.json.encode(fetched)
        raise page_too_large()


def _prepared(asked: Rank, snapshot: Snapshot, request: Request) -> Request:
    if asked.view is None:
        prepare(request, snapshot, is_for_merging=True, has_term=asked.survey.terms.__contains__)
    else:
        prepare_within(asked.view, request, snapshot, is_for_merging=True)
    request.take_survey(asked.survey)
    return request


def _read(
    asked: Fetch, snapshot: Snapshot, max_bytes: int, budget: Budget, may_wait: bool = True
) -> Fetched | None:
    request = request_for(asked.search, budget)
    if asked.search.snippets or asked.search.highlight:
        _prepared(asked, snapshot, request)
    page, hits = page_of(request, snapshot), list[Hit]()
    for id in asked.ids:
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
