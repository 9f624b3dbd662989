"""A build's writers and replicas as Ray actors, which the integrators of a cluster share."""

import secrets
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import ray
import xxhash
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from searchnode.cluster.manifest import Manifest
from searchnode.cluster.messages import NodeAddress, Topology
from searchnode.cluster.runtime import failure_of
from searchnode.cluster.shard_node import NodeSettings, ShardNode, ShardProcess, ShardWriter
from searchnode.errors import SearchnodeError

NAMESPACE = "searchnode"
POLL_EVERY = 0.25
# An actor that has not answered for so many seconds is restarted. One that no integrator has asked
# for so many ends by itself. An integrator counts as gone after so many.
LONGEST_SILENCE, LONGEST_UNASKED, LONGEST_ABSENCE = 10.0, 60.0, 5.0
LONGEST_STOP = 20.0


class ShardActor:
    def __init__(
        self, kind: type[ShardProcess], shard: Path, name: str, settings: NodeSettings
    ) -> None:
        self._process = kind(shard, name, ray.util.get_node_ip_address(), settings)
        self._asked_at = {"": time.monotonic()}  # by integrator
        own = ray.get_runtime_context().current_actor
        threading.Thread(target=self._end_when_unasked, args=(own,), daemon=True).start()

    def address(self, integrator: str) -> NodeAddress | None:
        self._asked_at[integrator] = time.monotonic()
        return self._process.address()

    def leave(self, integrator: str) -> bool:
        """Whether it has stopped, since no other integrator needs it."""
        self._asked_at.pop(integrator, None)
        since = time.monotonic() - LONGEST_ABSENCE
        if is_last := all(at < since or not name for name, at in self._asked_at.items()):
            self._process.stop()
        return is_last

    def _end_when_unasked(self, own: Any) -> None:
        unasked, last = 0, 0.0
        while unasked < LONGEST_UNASKED:  # Counted in turns, since it may itself have been paused.
            time.sleep(1)
            latest = max(list(self._asked_at.values()))
            unasked, last = (unasked + 1) * (latest == last), latest
        self._process.stop()
        ray.kill(own)


class Member:
    """One actor, as an integrator sees it. A silent one keeps its last address for a while."""

    def __init__(self, name: str, machine: str, integrator: str, *arguments: Any) -> None:
        actor: Any = ray.remote(ShardActor)
        # No core is reserved, or on small machines the next build would wait for one for ever.
        self._start = actor.options(
            name=name,
            namespace=NAMESPACE,
            lifetime="detached",
            get_if_exists=True,
            num_cpus=0,
            memory=1 << 20,
            max_restarts=-1,
            scheduling_strategy=NodeAffinitySchedulingStrategy(machine, soft=True),
        ).remote
        self._integrator, self._arguments = integrator, arguments
        self.address: NodeAddress | None = None
        self.failure: SearchnodeError | None = None  # why it could not start
        self.actor, self.has_served = self._start(*arguments), False
        self._ask()

    def note(self, is_answered: bool, elapsed: float) -> None:
        if not is_answered:
            self._silence += elapsed
            if self.address is not None and self._silence > LONGEST_SILENCE:
                self.address = None
                ray.kill(self.actor, no_restart=False)
            return
        self.address = None
        try:
            self.address = ray.get(self.question)
            if self.address is None:
                ray.kill(self.actor, no_restart=False)
        except ray.exceptions.RayError as error:
            if getattr(error, "actor_init_failed", False):
                self.failure = failure_of(error)
            if isinstance(error, ray.exceptions.ActorDiedError) and self.has_served:
                self.actor = self._start(*self._arguments)  # Unless Ray is restarting it.
        self.has_served |= self.address is not None
        self._ask()

    def _ask(self) -> None:
        self.question, self._silence = self.actor.address.remote(self._integrator), 0.0


class Fleet:
    """The actors of one build. A shard's replicas go on different machines, where there are any."""

    def __init__(
        self, directory: Path, manifest: Manifest, replicas: int, settings: NodeSettings
    ) -> None:
        def member(shard: int, kind: type[ShardProcess], role: str, place: int) -> Member:
            name = f"{xxhash.xxh3_64_hexdigest(bytes(paths[shard]))}-{role}"
            folder = f"searchnode-shard-{shard}-{secrets.token_hex(8)}"
            machine = machines[place % len(machines)]
            return Member(name, machine, self._id, kind, paths[shard], folder, settings)

        self.manifest, self._id, paths = manifest, secrets.token_hex(8), manifest.paths(directory)
        machines = sorted(node["NodeID"] for node in ray.nodes() if node["Alive"])
        self._nodes = [
            [member(shard, ShardNode, str(n), shard * replicas + n) for n in range(replicas)]
            for shard in range(len(paths))
        ]
        writing = range(0 if settings.limits.read_only else len(paths))
        self._writers = [member(shard, ShardWriter, "writer", shard) for shard in writing]
        self._members = [*self._writers, *(each for shard in self._nodes for each in shard)]
        self._polled_at = time.monotonic()

    @property
    def is_up(self) -> bool:
        return all(each.address for each in self._members)

    @property
    def failure(self) -> SearchnodeError | None:
        return next(filter(None, (each.failure for each in self._members)), None)

    def poll(self) -> Topology:
        questions = [each.question for each in self._members]
        answered = set(ray.wait(questions, num_returns=len(questions), timeout=POLL_EVERY)[0])
        # If this process was paused too, the silence says nothing.
        elapsed, self._polled_at = min(time.monotonic() - self._polled_at, 1), time.monotonic()
        for each in self._members:
            each.note(each.question in answered, elapsed)
        nodes = [[each.address for each in shard] for shard in self._nodes]
        return Topology(self.manifest, nodes, [each.address for each in self._writers])

    def leave(self) -> None:
        """It ends those that no other integrator needs, and those that never started."""
        leaving = {
            each.actor.leave.remote(self._id): each for each in self._members if each.address
        }
        done = (
            ray.wait(list(leaving), num_returns=len(leaving), timeout=LONGEST_STOP)[0]
            if leaving
            else []
        )
        for each in self._members:
            if not each.has_served:
                ray.kill(each.actor)
        for answer in done:
            with suppress(ray.exceptions.RayError):
                if ray.get(answer):
                    ray.kill(leaving[answer].actor)
