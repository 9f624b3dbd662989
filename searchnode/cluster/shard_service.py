"""A node that holds one shard: read-only, and with the two routes that the integrator asks."""

from functools import partial
from typing import NoReturn

import msgspec

from searchnode.cluster.messages import FETCH, RANK, Fetch, Fetched, Ranking
from searchnode.errors import QueryError
from searchnode.index.documents import id_key
from searchnode.native.request import MOST_PAGE_BYTES, page_too_large
from searchnode.node import Node
from searchnode.parameters import Search, parse_body
from searchnode.query.annotations import add_snippets
from searchnode.query.extras import Extras
from searchnode.query.plan import sort_values
from searchnode.query.planning import make_plan, sort_order
from searchnode.results import Hit, Result
from searchnode.server.errors import HttpError
from searchnode.server.node_service import NodeService
from searchnode.server.service import Limits

# More than this is fetched on a thread.
MOST_HITS_AT_ONCE, MOST_BYTES_AT_ONCE = 100, 1 << 20


def refuse_write() -> NoReturn:
    message = "A cluster is read-only between builds. `searchnode cluster index` makes a new one."
    raise HttpError(403, "read_only", message)


class ShardService(NodeService):
    def __init__(self, node: Node, limits: Limits) -> None:
        super().__init__(node, limits)
        self.own_routes = {("POST", RANK): self._rank, ("POST", FETCH): self._fetch}

    def require_writable(self) -> None:
        refuse_write()

    async def _rank(self, body: bytes) -> bytes:
        search = parse_body(body)
        if search.facets or search.sort:
            return await self._searches.run(partial(self._rank_by_fields, search))
        return (self.answer_at_once(search) or await self.answer(search))[0]

    def _rank_by_fields(self, s: Search) -> bytes:
        extras = (s.extras() or Extras())._replace(is_for_merging=True)
        result = self.node.engine.search(s.q, s.k, s.offset, (), s.count, s.cache, extras)
        snapshot = self.node.snapshot()
        order = sort_order(extras.sort, snapshot.declared_fields)
        places = filter(None, (snapshot.place_of(hit.id.encode()) for hit in result.hits))
        values = [sort_values(*place, order) for place in places]
        return msgspec.json.encode(Ranking(**msgspec.structs.asdict(result), sort_values=values))

    async def _fetch(self, body: bytes) -> bytes:
        try:
            fetch = msgspec.json.decode(body, type=Fetch)
        except (ValueError, RecursionError) as error:
            raise QueryError(f"The body is not an integrator's: {error}.", "bad_json") from None
        is_short = len(fetch.ids) <= MOST_HITS_AT_ONCE and not fetch.search.snippets
        if is_short and (fetched := self._read(fetch, MOST_BYTES_AT_ONCE)):
            return fetched
        if fetched := await self._searches.run(partial(self._read, fetch, MOST_PAGE_BYTES)):
            return fetched
        raise page_too_large()

    def _read(self, fetch: Fetch, most_bytes: int) -> bytes | None:
        snapshot, search, fields = self.node.snapshot(), fetch.search, []
        for id in fetch.ids:
            if (json := snapshot.find(id_key(id))) is None:
                raise HttpError.for_document(id)
            if (most_bytes := most_bytes - len(json)) < 0:
                return None
            if search.fields is not None:
                json = msgspec.json.encode(snapshot.fields(json, search.fields, True))
            fields.append(msgspec.Raw(json))
        page = Result([Hit(id, 0, {}) for id in fetch.ids], 0, True, 0)
        if search.snippets:
            terms = make_plan(snapshot, search.q, search.extras() or Extras()).scored_terms()
            add_snippets(page, snapshot, terms, self._limits.deadline or None)
        return msgspec.json.encode(
            Fetched(fields, [hit.snippet for hit in page.hits], page.partial)
        )
