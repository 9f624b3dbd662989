"""One replica of a shard: a copy on local disk, and an ordinary node on it."""

import os
import shutil
import socket
import tempfile
import threading
import time
from functools import partial
from pathlib import Path
from typing import NamedTuple

from searchnode.base.processes import allow_connections
from searchnode.cache.settings import CacheSettings
from searchnode.cache.static.plan import CachePlan
from searchnode.cluster.manifest import collection_path
from searchnode.cluster.messages import NodeAddress
from searchnode.cluster.shard_service import ShardService
from searchnode.errors import SettingError
from searchnode.index import upkeep
from searchnode.node import Hosting
from searchnode.server.access import Access, is_loopback
from searchnode.server.launch import url_of
from searchnode.server.ports import listen
from searchnode.server.protocol import MAX_CONNECTIONS
from searchnode.server.worker import Worker, WorkerSettings
from searchnode.service.interface import Limits


class NodeSettings(NamedTuple):
    caches: CacheSettings
    plan: CachePlan | None
    limits: Limits
    access: Access


class ShardNode:
    """After a restart under the same `name`, it finds its copy and its projections again."""

    def __init__(self, shard: Path, name: str, host: str, settings: NodeSettings) -> None:
        if not (is_loopback(host) or settings.access.needs_key):
            raise SettingError(
                f"A node would listen on {host} without a key. Set SEARCHNODE_API_KEY."
            )
        self._folder = Path(tempfile.gettempdir()) / name
        self._folder.mkdir(0o700, exist_ok=True)
        try:
            copy = self._copy(shard)
            allow_connections(MAX_CONNECTIONS)
            listener = listen(host, 0)
            self._address = NodeAddress(url_of(host, listener), socket.gethostname(), os.getpid())
            self._start(
                copy,
                listener,
                settings._replace(access=settings.access._replace(is_local=is_loopback(host))),
            )
        except BaseException:
            shutil.rmtree(self._folder, ignore_errors=True)
            raise

    def address(self) -> NodeAddress | None:
        """None if the node has stopped."""
        return self._address if self._thread.is_alive() else None

    def stop(self) -> None:
        self._server.should_exit = True
        self._thread.join()
        shutil.rmtree(self._folder, ignore_errors=True)

    def _copy(self, shard: Path) -> Path:
        copy, draft = self._folder / "shard", self._folder / "draft"
        if not copy.exists():
            shutil.rmtree(draft, ignore_errors=True)
            upkeep.backup(shard, draft, lambda size: None)
            shutil.copyfile(collection_path(shard), collection_path(copy))
            draft.rename(copy)
        return copy

    def _start(self, copy: Path, listener: socket.socket, settings: NodeSettings) -> None:
        hosting = Hosting(collection=collection_path(copy))
        # Opened here, so that a failure is the constructor's.
        service = ShardService.open(copy, settings.caches, settings.plan, hosting, settings.limits)
        worker = WorkerSettings(
            lambda *_: service, hosting, settings.limits, settings.access, os.getpid()
        )
        self._server = Worker(worker)
        self._thread = threading.Thread(target=partial(self._server.run, [listener]), daemon=True)
        self._thread.start()
        while self._thread.is_alive() and not self._server.started:
            time.sleep(0.01)
