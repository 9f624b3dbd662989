"""Keeps a fork from leaving its child with a lock that nobody will release, or with our files."""

import os
import threading
from typing import Protocol
from weakref import WeakSet

# A fork waits for whoever holds this: for steps that a child must inherit whole or not at all.
NO_FORK = threading.RLock()


class Inherited(Protocol):
    def after_fork(self) -> None:
        """Runs in the child, where the thread that forked is the only one."""


_inherited: WeakSet[Inherited] = WeakSet()


def watch_forks(owner: Inherited) -> None:
    with NO_FORK:
        _inherited.add(owner)


def _start_child() -> None:
    NO_FORK.release()
    for owner in list(_inherited):
        owner.after_fork()


os.register_at_fork(
    before=NO_FORK.acquire, after_in_parent=NO_FORK.release, after_in_child=_start_child
)
