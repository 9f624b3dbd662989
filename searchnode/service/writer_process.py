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

from searchnode.base.processes import give_way
from searchnode.errors import SearchnodeError
from searchnode.updates.jobs import Jobs
from searchnode.updates.messages import HEAD_SIZE, Order, Outcome, Reply, framed
from searchnode.updates.queues import Queues, Waiting
from searchnode.updates.wording import for_http

GREETING = b"!"
LOOK_EVERY = 0.25
NICENESS = 5

_decode = msgspec.msgpack.Decoder(Order).decode


class Writer:
    def __init__(self, job_memory: int) -> None:
        self._jobs = Jobs(job_memory)
        self._queues, self._lock = Queues(self._jobs), threading.Lock()
        self._connections = 0

    def run(self, listener: socket.socket) -> None:
        listener.settimeout(LOOK_EVERY)
        while True:
            with suppress(TimeoutError):
                connection = listener.accept()[0]
                with self._lock:
                    self._connections += 1
                threading.Thread(target=self._serve, args=(connection,)).start()
            self._jobs.poll()
            self._queues.close_idle_segments()

    def _serve(self, connection: socket.socket) -> None:
        sending = threading.Lock()

        def answer(number: int, outcome: Outcome | SearchnodeError) -> None:
            if isinstance(outcome, Outcome):
                reply = Reply(number, outcome)
            else:
                error = type(outcome).__name__, for_http(outcome.message), outcome.code
                reply = Reply(number, error=error)
            with sending, suppress(OSError):
                connection.sendall(b"".join(framed(reply)))

        try:
            with suppress(OSError), connection, connection.makefile("rb") as orders:
                connection.sendall(GREETING)
                while size := int.from_bytes(orders.read(HEAD_SIZE)):
                    if len(encoded := orders.read(size)) < size:
                        break
                    order = _decode(encoded)
                    waiting = Waiting(order.write, partial(answer, order.number))
                    self._queues.add(Path(os.fsdecode(order.directory)), waiting)
                    del encoded, order, waiting  # The next may be long in coming.
        finally:
            with self._lock:
                self._connections -= 1
                if not self._connections:  # A write that is under way is made whole or not at all.
                    self._jobs.cancel()
                    os._exit(0)


if __name__ == "__main__":
    sys.setswitchinterval(0.001)
    give_way(NICENESS)
    Writer(int(sys.argv[2])).run(socket.socket(fileno=int(sys.argv[1])))
