"""The nodes of the indexes that were used last. Each is opened by its first request."""

import asyncio
import resource
import weakref
from collections import OrderedDict, deque
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from operator import sub

from searchnode.metrics.indexes import NONE, Counts, IndexCounts
from searchnode.node import Node
from searchnode.service.node_service import NodeService

MAX_OPEN = 1024
# Of the files that the process may open, indexes get one part in so many.
FILE_SHARE = 3
FILES_A_SEGMENT, FILES_AN_INDEX = 2, 3
FOLLOWED_AT_ONCE = 16


class OpenNodes:
    def __init__(self, open_service: Callable[[str], NodeService], counts: IndexCounts) -> None:
        self._open_service, self._counts = open_service, counts
        self._services: OrderedDict[str, NodeService] = OrderedDict()
        self._opening: dict[str, asyncio.Task[NodeService]] = {}
        self._counted: dict[str, Counts] = {}
        self._to_follow: deque[str] = deque()
        self._closing = ThreadPoolExecutor(1, "closing")

    def find(self, name: str) -> NodeService | None:
        if (service := self._services.get(name)) is not None:
            self._services.move_to_end(name)
        return service

    def peek(self, name: str) -> Node | None:
        """It does not count as a use."""
        return service.node if (service := self._services.get(name)) else None

    async def get(self, name: str) -> NodeService:
        if (service := self.find(name)) is not None:
            return service
        if name not in self._opening:
            self._opening[name] = asyncio.create_task(self._open(name))
        return await asyncio.shield(self._opening[name])

    def follow_some(self) -> None:
        self._to_follow = self._to_follow or deque(self._services)
        for _ in range(min(FOLLOWED_AT_ONCE, len(self._to_follow))):
            if service := self._services.get(self._to_follow.popleft()):
                service.follow()

    def keep_only(self, names: Collection[str]) -> None:
        for name in [each for each in self._services if each not in names]:
            self._let_go(name)
        self._make_room()

    def count(self) -> None:
        for name, service in self._services.items():
            self._counted[name] = self._count(name, service.node, self._counted[name])

    def nodes(self) -> list[Node]:
        return [service.node for service in self._services.values()]

    def close(self) -> None:
        self.count()
        for node in self.nodes():
            node.close()
        self._closing.shutdown()

    async def _open(self, name: str) -> NodeService:
        try:
            service = await asyncio.to_thread(self._open_service, name)
        finally:
            del self._opening[name]
        self._services[name], self._counted[name] = service, NONE
        self._make_room()
        return service

    def _make_room(self) -> None:
        limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
        files = sum(map(_files_of, self._services.values()))
        while len(self._services) > MAX_OPEN or (
            len(self._services) > 1 and 0 <= limit < files * FILE_SHARE
        ):
            name, oldest = next(iter(self._services.items()))
            files -= _files_of(oldest)
            self._let_go(name)

    def _let_go(self, name: str) -> None:
        """The node closes once the requests that hold its service have ended."""
        node, counted = self._services[name].node, self._counted.pop(name)

        def close() -> None:
            self._count(name, node, counted)
            with suppress(RuntimeError):  # The worker is ending.
                self._closing.submit(node.close)

        weakref.finalize(self._services.pop(name), close)

    def _count(self, name: str, node: Node, counted: Counts) -> Counts:
        self._counts.add(name, tuple(map(sub, now := node.own_counts(), counted)))
        return now


def _files_of(service: NodeService) -> int:
    return FILES_AN_INDEX + FILES_A_SEGMENT * service.node.open_segments
