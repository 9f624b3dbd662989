"""Keeps several workers running, and says what becomes of them."""

import multiprocessing
import signal
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from multiprocessing import connection, resource_tracker
from typing import Any

from searchnode.base.logs import start_log
from searchnode.base.messages import cause_of, report
from searchnode.base.processes import holding_interrupts
from searchnode.errors import SearchnodeError
from searchnode.server.errors import HttpError
from searchnode.server.lifecycle import Lifecycle
from searchnode.server.protocol import closing_response
from searchnode.server.worker import LONGEST_DRAIN, Worker, WorkerSettings

TICK = 0.25
# A worker that sends no heartbeat for so many seconds is killed. Its imports come before the first.
LONGEST_SILENCE, LONGEST_FIRST_SILENCE = 5, 60
FIRST_RETRY, LAST_RETRY = 0.5, 4.0
LONGEST_STOP = LONGEST_DRAIN + 5
# What a worker sends. Any other text is why it cannot start.
HEARTBEAT, READY = "", "ready"


class WorkerProcess:
    def __init__(self, settings: WorkerSettings, listener: socket.socket) -> None:
        self.is_ready = self.is_outdated = self.is_retiring = False
        self.cause: str | None = None  # of its end
        self._patience: float = LONGEST_FIRST_SILENCE
        spawn = multiprocessing.get_context("spawn")
        self.pipe, theirs = spawn.Pipe(duplex=False)
        self.process = spawn.Process(target=_work, args=(settings, listener, theirs))
        resource_tracker.ensure_running()  # Its start would lift the hold.
        with theirs, holding_interrupts():  # It inherits the hold: Ctrl-C is for us to act on.
            self.process.start()

    def has_ended(self, elapsed: float) -> bool:
        """Takes its messages, and kills it if it has been silent for too long."""
        is_alive, self._patience = self.process.is_alive(), self._patience - elapsed
        with suppress(EOFError):
            while self.pipe.poll():
                message, self._patience = self.pipe.recv(), LONGEST_SILENCE
                self.is_ready |= message == READY
                self.cause = self.cause if message in (HEARTBEAT, READY) else message
        if is_alive and self._patience < 0:
            self.kill(f"it gave no sign of life for {LONGEST_SILENCE} seconds, and was killed")
        elif is_alive:
            return False
        status = self.process.exitcode or 0
        end = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
        self.cause = self.cause or f"it {end}"
        self.pipe.close()
        return True

    def kill(self, cause: str) -> None:
        self.cause = cause
        self.process.kill()
        self.process.join()


class Supervisor:
    """SIGINT and SIGTERM stop it. SIGHUP replaces the workers one by one, new before old.

    SIGTTIN adds a worker and SIGTTOU takes one away, as with uvicorn and gunicorn.
    """

    def __init__(self, settings: WorkerSettings, listener: socket.socket, life: Lifecycle) -> None:
        self._settings, self._listener, self._life = settings, listener, life
        self._workers: list[WorkerProcess] = []
        self._wanted, self._stops = settings.hosting.workers, 0
        self._failure: str | None = None  # why the last worker to start could not
        self._next_start, self._retry = 0.0, FIRST_RETRY
        self._has_served = False
        listener.setblocking(False)
        signal.signal(signal.SIGHUP, self._renew)
        for change in (signal.SIGTTIN, signal.SIGTTOU):
            signal.signal(change, self._scale)
        for stop in (signal.SIGINT, signal.SIGTERM):
            signal.signal(stop, self._stop)

    def run(self, announce: Callable[[], None]) -> None:
        try:
            self._start_missing()
            while not self._stops and not all(each.is_ready for each in self._workers):
                self._watch()
            if self._stops:
                return
            if not self._workers:
                raise SearchnodeError(f"No worker could start: {self._failure}.")
            self._has_served, self._failure = True, None
            announce()
            while not self._stops:
                self._start_missing()
                self._watch()
        finally:
            self._end_all()

    def _stop(self, number: int, _: object) -> None:
        self._stops += self._life.may_stop(number)

    def _renew(self, *_: object) -> None:
        self._life.reload()
        for worker in self._workers:
            worker.is_outdated = True

    def _scale(self, number: int, _: object) -> None:
        self._wanted = max(1, self._wanted + (1 if number == signal.SIGTTIN else -1))

    def _start_missing(self) -> None:
        wanted = self._wanted
        active = [worker for worker in self._workers if not worker.is_retiring]
        outdated = [worker for worker in active if worker.is_outdated]
        if sum(worker.is_ready for worker in active) > wanted:
            spare = (outdated or active)[0]
            spare.is_retiring = True
            spare.process.terminate()
        elif time.monotonic() >= self._next_start:
            for _ in range(wanted + bool(outdated) - len(active)):
                self._workers.append(WorkerProcess(self._settings, self._listener))

    def _watch(self) -> None:
        is_down = bool(self._failure) and not any(each.is_ready for each in self._workers)
        watched: list[Any] = [each.process.sentinel for each in self._workers]
        watched += [each.pipe for each in self._workers if not each.is_ready]
        started = time.monotonic()
        if self._listener in connection.wait(watched + [self._listener] * is_down, TICK):
            self._turn_away()
        # If this process was stopped too, as by Ctrl-Z, the workers' silence says nothing.
        elapsed = min(time.monotonic() - started, 2 * TICK)
        for worker in list(self._workers):
            was_ready = worker.is_ready
            if worker.has_ended(elapsed):
                self._workers.remove(worker)
                if not (worker.is_retiring or self._stops):
                    self._note_end(worker)
            elif worker.is_ready and not was_ready and self._failure:
                report(f"Worker {worker.process.pid} has started.")
                self._failure, self._retry = None, FIRST_RETRY

    def _note_end(self, worker: WorkerProcess) -> None:
        cause = (worker.cause or "").removesuffix(".")
        if worker.is_ready:
            return report(f"Worker {worker.process.pid} is being replaced: {cause}.")
        if self._has_served and cause != self._failure:
            report(f"A worker cannot start, and is tried again: {cause}.")
        self._failure, self._next_start = cause, time.monotonic() + self._retry
        self._retry = min(2 * self._retry, LAST_RETRY)
        for other in self._workers:
            other.is_outdated = False
        return None

    def _turn_away(self) -> None:
        """With no worker to take it, a connection would wait without a word."""
        error = HttpError(503, "no_worker", "No worker can start. The server's log has the cause.")
        with suppress(OSError), self._listener.accept()[0] as client:
            client.settimeout(TICK)
            client.recv(1 << 16)
            client.sendall(closing_response(error))

    def _end_all(self) -> None:
        """A second signal ends the wait."""
        self._listener.close()
        for worker in self._workers:
            worker.process.terminate()
        deadline = time.monotonic() + LONGEST_STOP
        self._stops, self._failure = max(self._stops, 1), None
        while self._workers:
            self._watch()
            if time.monotonic() > deadline or self._stops > 1:
                for worker in self._workers:
                    report(f"Worker {worker.process.pid} has not stopped, and is killed.")
                    worker.kill("it was killed")


def _work(settings: WorkerSettings, listener: socket.socket, pipe: connection.Connection) -> None:
    def beat() -> None:
        with suppress(OSError):
            while True:
                pipe.send(HEARTBEAT)
                time.sleep(TICK)

    def tell(message: str) -> None:
        with suppress(OSError):  # The server was killed, as the worker will notice.
            pipe.send(message)

    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    start_log()
    threading.Thread(target=beat, daemon=True).start()
    try:
        worker = Worker(settings, lambda: tell(READY))
    except Exception as error:
        return tell(cause_of(error)[:1000])
    return worker.run([listener])
