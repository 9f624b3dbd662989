"""Answers a search for either route: on the event loop if it is short, else on a thread."""

import asyncio
import logging
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import msgspec

from searchnode.errors import QueryError
from searchnode.node import Node
from searchnode.parameters import Search, parse_body
from searchnode.server.errors import describe

Answer = tuple[bytes, bool]  # the body, and whether the result cache had it

THREADS = 4


class Searcher:
    def __init__(self, node: Node, query_log: Path | None) -> None:
        self._respond = node.engine.respond
        self._threads = ThreadPoolExecutor(THREADS, "search")
        # Unbuffered and appending, so that the lines of several workers do not mix.
        self._log = query_log.open("ab", buffering=0) if query_log else None
        self._unlogged: list[Search] = []

    def answer_if_short(self, s: Search) -> Answer | None:
        answer = self._respond(s.q, s.k, s.offset, s.fields, s.count, s.cache, s.extras(), True)
        if self._log is not None:
            self._unlogged.append(s)
        return answer

    async def answer_on_thread(self, search: Search) -> Answer:
        return await asyncio.get_running_loop().run_in_executor(self._threads, self._answer, search)

    async def answer_all(self, bodies: list[msgspec.Raw]) -> bytes:
        """A JSON array, with an error in the place of each search that is refused."""

        def answer(body: msgspec.Raw) -> bytes:
            try:
                search = parse_body(bytes(body))
                response = self._answer(search)[0]
            except QueryError as error:
                return describe(error)[1]
            if self._log is not None:
                self._unlogged.append(search)
            return response

        def answer_each() -> bytes:
            return b"[%s]" % b",".join(map(answer, bodies))

        return await asyncio.get_running_loop().run_in_executor(self._threads, answer_each)

    def _answer(self, s: Search) -> Answer:
        answer = self._respond(s.q, s.k, s.offset, s.fields, s.count, s.cache, s.extras(), False)
        assert answer is not None
        return answer

    def flush_log(self) -> None:
        searches, self._unlogged = self._unlogged, []
        if self._log is None or not searches:
            return
        try:
            self._log.write(msgspec.json.Encoder().encode_lines(searches))
        except OSError as error:
            logging.getLogger("uvicorn.error").error("The query log is given up: %s", error)
            self._log = None

    def close(self) -> None:
        self._threads.shutdown()
        self.flush_log()
        if self._log is not None:
            self._log.close()
