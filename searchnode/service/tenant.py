"""An index as a tenant's key shows it."""

from collections.abc import AsyncIterator, Sequence
from typing import Any

import msgspec

from searchnode.errors import QueryError, SearchnodeError
from searchnode.native.base.budget import Budget
from searchnode.query.views import View
from searchnode.request import Search
from searchnode.results import Body, parts_of
from searchnode.service.interface import Answer, Later, Service, answered
from searchnode.service.keys import Grant


def service_for(server: Service, index: str | None, grant: Grant | None) -> Service:
    service = server if index is None else server.index(index)
    if grant is None:
        return service
    if index is not None and not grant.allows(index):
        raise SearchnodeError(f"This key is not for the index {index!r}.", "forbidden")
    return Tenant(service, grant.view)


def beyond_key() -> SearchnodeError:
    return SearchnodeError("This key may only search an index and read from it.", "forbidden")


class Tenant(Service):
    """Its view is the key's, whatever a caller passes."""

    def __init__(self, service: Service, view: View) -> None:
        self._service, self._view = service, view

    def refusal(self) -> SearchnodeError:
        return beyond_key()

    def start(self, search: Search, view: View | None = None) -> Answer | Later:
        return self._service.start(self._view.narrowed(search), self._view)

    async def answer_all(
        self, searches: Sequence[Search | QueryError], budget: Budget, view: View | None = None
    ) -> Body:
        narrowed = [self._view.narrowed(s) if isinstance(s, Search) else s for s in searches]
        return await self._service.answer_all(narrowed, budget, self._view)

    async def document(self, id: str, view: View | None = None) -> bytes | None:
        return await self._service.document(id, self._view)

    async def export(
        self, filters: Sequence[str], fields: Sequence[str] | None, view: View | None = None
    ) -> AsyncIterator[bytes]:
        return await self._service.export(filters, fields, self._view)

    async def stats(self) -> dict[str, Any]:
        """What a search page needs."""
        everything = Search(k=0, count=True, mode="all", operators=True, distinct="")
        body, _ = await answered(self.start(everything), Budget(0))
        whole = await self._service.stats()
        return {
            "documents": msgspec.json.decode(b"".join(parts_of(body)))["total"],
            "fields": self._view.visible(whole["fields"]),
            "text_fields": list(filter(self._view.shows, whole["text_fields"])),
        } | {name: whole[name] for name in ("stores_documents", "skips_stop_words")}
