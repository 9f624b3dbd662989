"""A busy event loop turns no client away. Sleeps stand for work, and only turns are counted."""

import asyncio
import socket
import time
from contextlib import ExitStack

import pytest
import uvicorn
from uvicorn.server import ServerState

from searchnode.server.loop import SWEEP_EVERY, AcceptingLoop
from searchnode.server.protocol import GuardedProtocol

pytestmark = pytest.mark.slow


def run(main):
    with (
        asyncio.Runner(loop_factory=AcceptingLoop) as runner,
        socket.create_server(("127.0.0.1", 0), backlog=100) as listener,
    ):
        return runner.run(main(runner.get_loop(), listener))


def test_a_crowd_gets_in_within_a_few_slow_turns():
    transports = []

    class Greeted(asyncio.Protocol):
        def connection_made(self, transport):
            transports.append(transport)

    async def main(loop, listener):
        server = await loop.create_server(Greeted, sock=listener)
        with ExitStack() as stack:
            for _ in range(80):
                stack.enter_context(socket.create_connection(listener.getsockname()))
            for _ in range(8):
                time.sleep(SWEEP_EVERY)
                await asyncio.sleep(0)
            sockets = [transport.get_extra_info("socket") for transport in transports]
            undelayed = [s.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY) for s in sockets]
        for each in (server, *transports):
            each.close()
        return undelayed

    assert list(map(bool, run(main))) == [True] * 80


def test_a_request_that_came_in_time_is_answered_and_an_idle_connection_is_closed():
    async def app(scope, receive, send):
        await send({"type": "http.response.start", "status": 204})
        await send({"type": "http.response.body"})

    async def main(loop, listener):
        config = uvicorn.Config(app, timeout_keep_alive=1, log_config=None, access_log=False)
        server = await loop.create_server(
            lambda: GuardedProtocol(config, ServerState(), {}), sock=listener
        )
        reader, writer = await asyncio.open_connection(*listener.getsockname())
        request = b"GET / HTTP/1.1\r\nHost: a\r\n\r\n"
        writer.write(request)
        await reader.readuntil(b"\r\n\r\n")

        def send_and_stall():
            writer.get_extra_info("socket").dup().sendall(request)
            time.sleep(1.2)

        # Work that follows the reading of sockets, as a request's does, ends just before timers.
        ours, theirs = socket.socketpair()
        loop.add_reader(ours, lambda: (loop.remove_reader(ours), send_and_stall()))
        with ours, theirs:
            theirs.send(b"!")
            rest = await asyncio.wait_for(reader.read(), 60)
        writer.close()
        server.close()
        return rest

    assert run(main).startswith(b"HTTP/1.1 204")


def test_a_connection_is_kept_alive_from_its_last_answer_and_not_its_first():
    async def app(scope, receive, send):
        await asyncio.sleep(float(scope["query_string"]))
        await send({"type": "http.response.start", "status": 204})
        await send({"type": "http.response.body"})

    async def main(loop, listener):
        config = uvicorn.Config(app, timeout_keep_alive=0.5, log_config=None, access_log=False)
        server = await loop.create_server(
            lambda: GuardedProtocol(config, ServerState(), {}), sock=listener
        )
        reader, writer = await asyncio.open_connection(*listener.getsockname())
        for seconds in 0, 0.3, 0.8, 0:
            writer.write(b"GET /?%a HTTP/1.1\r\nHost: a\r\n\r\n" % seconds)
            assert (await reader.readuntil(b"\r\n\r\n")).startswith(b"HTTP/1.1 204")
        rest = await asyncio.wait_for(reader.read(), 60)
        writer.close()
        server.close()
        return rest

    assert run(main) == b""
