"""The one process that makes a server's writes, so that indexing holds up no search.

Each worker connects to it at its first write. It ends when the last of them has gone.
"""

import os
import socket
import sys
import threading
from contextlib import suppress
from functools import partial
from pathlib import Path

import msgspec

from searchnode.base.logs import start_log
from searchnode.base.processes import give_way
from searchnode.errors import SearchnodeError
from searchnode.metrics.counters import HELPER, WorkerMetrics, note_usage
from searchnode.native.base.counters import Counters
from searchnode.updates.jobs import Jobs
from searchnode.updates.messages import HEAD_SIZE, Coming, Order, Outcome, Reply, framed
from searchnode.updates.queues import Queues, Waiting

GREETING = b"!"
LOOK_EVERY = 0.25
NICENESS = 5
# A commit waits so long for the workers to open it. Their searches then need not wait for that.
LONGEST_OPENING = 0.02

_decode = msgspec.msgpack.Decoder(Order | Coming).decode


class Worker:
    def __init__(self, connection: socket.socket) -> None:
        self.connection, self._sending = connection, threading.Lock()
        self.unopened: set[bytes] = set()  # the tokens that it was sent

    def send(self, message: Reply | Coming) -> None:
        with self._sending, suppress(OSError):
            self.connection.sendall(b"".join(framed(message)))

    def answer(self, number: int, outcome: Outcome | SearchnodeError) -> None:
        self.send(Reply.of(number, outcome))


class Writer:
    def __init__(self, job_memory: int, counters: Counters) -> None:
        self._counters, self._jobs = counters, Jobs(job_memory, counters)
        self._queues = Queues(self._jobs, counters, self._have_opened)
        self._change = threading.Condition()
        self._workers: list[Worker] = []

    def run(self, listener: socket.socket) -> None:
        listener.settimeout(LOOK_EVERY)
        while True:
            with suppress(TimeoutError):
                worker = Worker(listener.accept()[0])
                with self._change:
                    self._workers.append(worker)
                    with suppress(OSError):
                        worker.connection.sendall(GREETING)
                threading.Thread(target=self._serve, args=(worker,)).start()
            self._jobs.poll()
            note_usage(self._counters)
            self._queues.close_idle_segments()

    def _have_opened(self, directory: Path, token: bytes) -> None:
        with self._change:  # One that is behind, or is stopped, is not waited for again.
            workers = [worker for worker in self._workers if not worker.unopened]
            for worker in workers:
                worker.unopened.add(token)
        for worker in workers:
            worker.send(Coming(os.fsencode(directory), token))
        with self._change:
            self._change.wait_for(
                lambda: all(token not in worker.unopened for worker in workers), LONGEST_OPENING
            )

    def _serve(self, worker: Worker) -> None:
        try:
            with suppress(OSError), worker.connection, worker.connection.makefile("rb") as orders:
                while size := int.from_bytes(orders.read(HEAD_SIZE)):
                    if len(encoded := orders.read(size)) < size:
                        break
                    self._take(worker, _decode(encoded))
                    del encoded  # The next may be long in coming.
        finally:
            with self._change:
                self._workers.remove(worker)
                if not self._workers:  # A write that is under way is made whole or not at all.
                    self._jobs.cancel()
                    os._exit(0)

    def _take(self, worker: Worker, message: Order | Coming) -> None:
        if isinstance(message, Order):
            waiting = Waiting(message.write, partial(worker.answer, message.number))
            return self._queues.add(Path(os.fsdecode(message.directory)), waiting)
        with self._change:
            worker.unopened.discard(message.token)
            return self._change.notify_all()


if __name__ == "__main__":
    sys.setswitchinterval(0.001)
    give_way(NICENESS)
    start_log()
    metrics = WorkerMetrics(Path(sys.argv[3]) if sys.argv[3] else None, HELPER)
    Writer(int(sys.argv[2]), metrics.counters).run(socket.socket(fileno=int(sys.argv[1])))
