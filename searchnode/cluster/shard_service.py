"""A node that holds one shard: read-only, and with the two routes that the integrator asks."""

from functools import partial
from typing import NoReturn, TypeVar

import msgspec

from searchnode.cluster.messages import FETCH, RANK, Fetch, Fetched, Rank, Ranking
from searchnode.errors import QueryError
from searchnode.index.schema.documents import id_key
from searchnode.native.base.budget import Budget
from searchnode.native.engine.request import MAX_PAGE_BYTES, page_too_large
from searchnode.node import LONGEST_DEADLINE, Node
from searchnode.query.annotations import add_snippets
from searchnode.query.extras import Extras
from searchnode.query.plan import sort_columns, sort_values
from searchnode.query.planning import make_plan, sort_order
from searchnode.request import Search
from searchnode.results import Body, Hit
from searchnode.server.errors import HttpError
from searchnode.service.interface import Limits
from searchnode.service.node_service import NodeService

# More than this is fetched on a thread.
MAX_HITS_AT_ONCE, MAX_BYTES_AT_ONCE = 100, 1 << 20
SECONDS_AT_ONCE = 0.02

Message = TypeVar("Message", bound=Rank)


def refuse_write() -> NoReturn:
    message = "A cluster is read-only between builds. `searchnode cluster index` makes a new one."
    raise HttpError(403, "read_only", message)


class ShardService(NodeService):
    def __init__(self, node: Node, limits: Limits) -> None:
        super().__init__(node, limits)
        self.own_routes = {("POST", RANK): self._rank, ("POST", FETCH): self._fetch}

    def require_writable(self) -> None:
        refuse_write()

    async def _rank(self, body: bytes, budget: Budget) -> Body:
        search = _received(body, Rank, budget).search
        if search.facets or search.sort:
            return await self._searches.run(partial(self._rank_by_fields, search, budget))
        return (self.answer_at_once(search) or await self.answer(search, budget))[0]

    def _rank_by_fields(self, s: Search, budget: Budget) -> bytes:
        extras = (s.extras() or Extras())._replace(is_for_merging=True)
        search, snapshot = self.node.engine.search, self.node.snapshot()
        result = search(s.q, s.k, s.offset, (), s.count, s.cache, extras, False, budget)
        order = sort_order(extras.sort, snapshot.declared_fields)
        places = filter(None, (snapshot.place_of(hit.id.encode()) for hit in result.hits))
        # The search has built these columns, unless its answer was a cached one.
        values = [sort_values(s, id, sort_columns(s, order, Budget())) for s, id in places]
        return msgspec.json.encode(Ranking(**msgspec.structs.asdict(result), sort_values=values))

    async def _fetch(self, body: bytes, budget: Budget) -> bytes:
        fetch = _received(body, Fetch, budget)
        search = fetch.search
        if (
            max(len(fetch.ids), len(search.fields or ())) <= MAX_HITS_AT_ONCE
            and not search.snippets
        ):
            fetched = self._read(fetch, MAX_BYTES_AT_ONCE, Budget(SECONDS_AT_ONCE))
            if fetched and not fetched.partial:
                return msgspec.json.encode(fetched)
        if fetched := await self._searches.run(partial(self._read, fetch, MAX_PAGE_BYTES, budget)):
            return msgspec.json.encode(fetched)
        raise page_too_large()

    def _read(self, fetch: Fetch, most_bytes: int, budget: Budget) -> Fetched | None:
        snapshot, search = self.node.snapshot(), fetch.search
        read_fields = snapshot.field_reader(search.fields, True, budget)
        fields: list[msgspec.Raw] = []
        for id in fetch.ids:
            if (json := snapshot.find(id_key(id))) is None:
                raise HttpError.for_document(id)
            if (most_bytes := most_bytes - len(json)) < 0:
                return None
            if (fields and budget.is_overdue()) or (selected := read_fields(json)) is None:
                break
            fields.append(selected)
            budget.take(len(selected))
        hits = [Hit(id, 0, {}) for id in fetch.ids[: len(fields)]]
        if search.snippets:
            terms = make_plan(snapshot, search.q, search.extras() or Extras()).scored_terms()
            add_snippets(hits, snapshot, terms, search.fields, budget)
        return Fetched(fields, [hit.snippet for hit in hits], budget.was_missed)


def _received(body: bytes, kind: type[Message], budget: Budget) -> Message:
    try:
        message = msgspec.json.decode(body, type=kind)
    except (ValueError, RecursionError) as error:
        raise QueryError(f"The body is not an integrator's: {error}.", "bad_json") from None
    if message.seconds is not None:
        budget.expire(min(max(message.seconds, 0), LONGEST_DEADLINE))
    return message
