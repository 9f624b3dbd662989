"""The two clients. They carry out the same calls, one blocking and one on an event loop."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator
from functools import wraps
from typing import Any, Concatenate, Self

import httpx

from searchnode.client.calls import Calls, Document, Parameters, Texts, Value
from searchnode.client.exchanges import Ask, Steps, decoded, unreachable

TIMEOUT, RETRIES = 60.0, 4

Call = Callable[Concatenate[Calls, Parameters], Steps[Value]]


def _blocking(call: Call[Parameters, Value]) -> Callable[Concatenate["Client", Parameters], Value]:
    @wraps(call)
    def method(self: "Client", /, *given: Parameters.args, **named: Parameters.kwargs) -> Value:
        return self._run(call(self, *given, **named))

    return method


def _awaited(
    call: Call[Parameters, Value],
) -> Callable[Concatenate["AsyncClient", Parameters], Coroutine[Any, Any, Value]]:
    @wraps(call)
    async def method(
        self: "AsyncClient", /, *given: Parameters.args, **named: Parameters.kwargs
    ) -> Value:
        return await self._run(call(self, *given, **named))

    return method


class Client(Calls):
    """Asks a server, with the methods and the errors of a `Node`. Threads may share it.

    `timeout` is the seconds that it waits for the server at any one point. A request that is
    refused for now, or gets no answer, is sent again up to `retries` times, if that is safe.
    """

    def __init__(
        self,
        url: str,
        key: str | None = None,
        *,
        timeout: float | None = TIMEOUT,
        retries: int = RETRIES,
    ) -> None:
        super().__init__(url, key, timeout, retries)
        self._http = httpx.Client(**self._options)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    search = _blocking(Calls._search)
    search_all = _blocking(Calls._search_all)
    document = _blocking(Calls._document)
    versioned_document = _blocking(Calls._versioned_document)
    add = _blocking(Calls._add)
    put = _blocking(Calls._put)
    patch = _blocking(Calls._patch)
    delete = _blocking(Calls._delete)
    delete_matching = _blocking(Calls._delete_matching)
    settings = _blocking(Calls._settings)
    change_settings = _blocking(Calls._change_settings)
    wait_for_rebuild = _blocking(Calls._wait_for_rebuild)
    stats = _blocking(Calls._stats)
    clear_caches = _blocking(Calls._clear_caches)
    indexes = _blocking(Calls._indexes)
    create_index = _blocking(Calls._create_index)
    drop_index = _blocking(Calls._drop_index)
    swap_indexes = _blocking(Calls._swap_indexes)
    create_key = _blocking(Calls._create_key)
    keys = _blocking(Calls._keys)
    revoke_key = _blocking(Calls._revoke_key)

    def export(
        self, filter: Texts | None = None, fields: Texts | None = None
    ) -> Iterator[Document]:
        """The documents of one commit."""
        response, lines = self._run(self._export(filter, fields)), _Lines()
        try:
            for part in response.iter_bytes():
                yield from lines.add(part)
        except httpx.RequestError as error:
            raise unreachable(error) from None
        finally:
            response.close()

    def close(self) -> None:
        self._http.close()

    def _run(self, steps: Steps[Value]) -> Value:
        outcome = None
        while not isinstance(step := _advance(steps, outcome), list):
            if isinstance(step, Ask):
                outcome = self._send(step)
            else:
                time.sleep(step)
        return step[0]

    def _send(self, ask: Ask) -> httpx.Response | httpx.RequestError:
        try:
            response = self._http.send(_request(self._http, ask), stream=ask.is_streamed)
            if not response.is_success:
                response.read()
        except httpx.RequestError as error:
            return error
        return response


class AsyncClient(Calls):
    """A `Client` whose methods are awaited."""

    def __init__(
        self,
        url: str,
        key: str | None = None,
        *,
        timeout: float | None = TIMEOUT,
        retries: int = RETRIES,
    ) -> None:
        super().__init__(url, key, timeout, retries)
        self._http = httpx.AsyncClient(**self._options)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    search = _awaited(Calls._search)
    search_all = _awaited(Calls._search_all)
    document = _awaited(Calls._document)
    versioned_document = _awaited(Calls._versioned_document)
    add = _awaited(Calls._add)
    put = _awaited(Calls._put)
    patch = _awaited(Calls._patch)
    delete = _awaited(Calls._delete)
    delete_matching = _awaited(Calls._delete_matching)
    settings = _awaited(Calls._settings)
    change_settings = _awaited(Calls._change_settings)
    wait_for_rebuild = _awaited(Calls._wait_for_rebuild)
    stats = _awaited(Calls._stats)
    clear_caches = _awaited(Calls._clear_caches)
    indexes = _awaited(Calls._indexes)
    create_index = _awaited(Calls._create_index)
    drop_index = _awaited(Calls._drop_index)
    swap_indexes = _awaited(Calls._swap_indexes)
    create_key = _awaited(Calls._create_key)
    keys = _awaited(Calls._keys)
    revoke_key = _awaited(Calls._revoke_key)

    async def export(
        self, filter: Texts | None = None, fields: Texts | None = None
    ) -> AsyncIterator[Document]:
        """The documents of one commit."""
        response, lines = await self._run(self._export(filter, fields)), _Lines()
        try:
            async for part in response.aiter_bytes():
                for document in lines.add(part):
                    yield document
        except httpx.RequestError as error:
            raise unreachable(error) from None
        finally:
            await response.aclose()

    async def close(self) -> None:
        await self._http.aclose()

    async def _run(self, steps: Steps[Value]) -> Value:
        outcome = None
        while not isinstance(step := _advance(steps, outcome), list):
            outcome = await (self._send(step) if isinstance(step, Ask) else asyncio.sleep(step))
        return step[0]

    async def _send(self, ask: Ask) -> httpx.Response | httpx.RequestError:
        try:
            response = await self._http.send(_request(self._http, ask), stream=ask.is_streamed)
            if not response.is_success:
                await response.aread()
        except httpx.RequestError as error:
            return error
        return response


class _Lines:
    """httpx would also end a line at U+2028, which a document may hold."""

    def __init__(self) -> None:
        self._rest = bytearray()

    def add(self, part: bytes) -> list[Document]:
        whole, is_ended, rest = part.rpartition(b"\n")
        if not is_ended:
            self._rest += part
            return []
        lines, self._rest = bytes(self._rest + whole).split(b"\n"), bytearray(rest)
        return [decoded(line, Document) for line in lines]


def _advance(steps: Steps[Value], outcome: Any) -> Ask | float | list[Value]:
    """At the end, the value in a list."""
    try:
        return steps.send(outcome)
    except StopIteration as end:
        return [end.value]


def _request(http: httpx.Client | httpx.AsyncClient, ask: Ask) -> httpx.Request:
    return http.build_request(
        ask.method, ask.path, params=ask.parameters, content=ask.body, headers=ask.headers
    )
