"""The processes of a shard: its replicas, each with a copy on local disk, and its writer."""

import os
import shutil
import socket
import tempfile
import threading
import time
from functools import partial
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import asdict

from searchnode.base.processes import allow_connections
from searchnode.cache.settings import CacheSettings
from searchnode.cache.static.plan import CachePlan
from searchnode.cluster.generations import Generations
from searchnode.cluster.messages import NodeAddress
from searchnode.cluster.shard_service import ShardService
from searchnode.cluster.writer_service import WriterService
from searchnode.errors import SettingError
from searchnode.node import Hosting, Node
from searchnode.server.access import Access, is_loopback
from searchnode.server.launch import url_of
from searchnode.server.ports import listen
from searchnode.server.protocol import MAX_CONNECTIONS
from searchnode.server.worker import Worker, WorkerSettings
from searchnode.service.interface import Limits, Service


class NodeSettings(NamedTuple):
    caches: CacheSettings
    plan: CachePlan | None
    limits: Limits
    access: Access


class ShardProcess:
    """It serves on a thread, and on a free port."""

    def __init__(self, shard: Path, name: str, host: str, settings: NodeSettings) -> None:
        if not (is_loopback(host) or settings.access.needs_key):
            raise SettingError(
                f"A node would listen on {host} without a key. Set SEARCHNODE_API_KEY."
            )
        allow_connections(MAX_CONNECTIONS)
        service, listener = self._open(shard, name, settings), listen(host, 0)
        self._address = NodeAddress(url_of(host, listener), socket.gethostname(), os.getpid())
        access = settings.access._replace(is_local=is_loopback(host))
        worker = WorkerSettings(lambda *_: service, Hosting(), settings.limits, access, os.getpid())
        self._server = Worker(worker)
        self._thread = threading.Thread(target=partial(self._server.run, [listener]), daemon=True)
        self._thread.start()
        while self._thread.is_alive() and not self._server.started:
            time.sleep(0.01)

    def address(self) -> NodeAddress | None:
        """None if it has stopped."""
        return self._address if self._thread.is_alive() else None

    def stop(self) -> None:
        self._server.should_exit = True
        self._thread.join()

    def _open(self, shard: Path, name: str, settings: NodeSettings) -> Service:
        raise NotImplementedError


class ShardWriter(ShardProcess):
    def _open(self, shard: Path, name: str, settings: NodeSettings) -> Service:
        return WriterService(shard, settings.limits)


class ShardNode(ShardProcess):
    """After a restart under the same `name`, it finds its copy and its projections again."""

    def stop(self) -> None:
        super().stop()
        shutil.rmtree(self._folder, ignore_errors=True)

    def _open(self, shard: Path, name: str, settings: NodeSettings) -> Service:
        self._folder = Path(tempfile.gettempdir()) / name
        self._folder.mkdir(0o700, exist_ok=True)
        try:
            generations = Generations(shard, copy := self._folder / "shard")
            options = asdict(settings.caches) | {"deadline": settings.limits.deadline}
            node = Node(copy, plan=settings.plan, hosting=Hosting(is_served=True), **options)
        except BaseException:
            shutil.rmtree(self._folder, ignore_errors=True)
            raise
        return ShardService(node, settings.limits, generations)
