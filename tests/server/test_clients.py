"""Client and AsyncClient, against the real server and one that misbehaves."""

import asyncio
import inspect
import socket
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from searchnode import AsyncClient, Client, Node, SearchnodeError
from searchnode.errors import DocumentError, QueryError, UnreachableError
from searchnode.request import Search
from tests.support.processes import serving

pytestmark = pytest.mark.slow

ODD_IDS = ["..", ".", "a/b?c#d", "%2F", "é\u2028", "a b+c", "x\n"]


@pytest.fixture(scope="module")
def url(shared_index):
    with serving(shared_index) as server:
        yield server.url


def test_a_client_answers_and_fails_as_a_node_does(url, shared_index):
    with Client(url) as client, Node(shared_index) as node:
        for search in {"q": "w1 w2", "k": 3, "snippets": True}, {"q": "w3", "mode": "instant"}:
            assert client.search(**search).hits == node.search(**search).hits != []
        id = node.search("w1").hits[0].id
        assert (client.document(id), client.document("none")) == (node.document(id), None)
        for search in {"k": 10**6}, {"mode": "x"}, {"facets": "none"}:
            with pytest.raises(QueryError) as ours:
                client.search(**search)
            with pytest.raises(QueryError) as its:
                node.search(**search)
            assert (ours.value.code, str(ours.value)) == (its.value.code, str(its.value))
        results = client.search_all(["w1"] * 150 + [Search(mode="x")])
        assert (len(results), results[149].hits) == (151, node.search("w1").hits)
        assert isinstance(results[150], QueryError)


def test_both_have_the_same_methods():
    def methods(kind):
        public = [name for name in dir(kind) if not name.startswith("_")]
        return {name: list(inspect.signature(getattr(kind, name)).parameters) for name in public}

    assert methods(Client) == methods(AsyncClient)


def test_the_async_client_writes_in_batches_and_any_id_comes_back(tmp_path):
    async def use(url):
        async with AsyncClient(url) as client:
            index, documents = client.index("a"), [{"id": id, "text": id * 9000} for id in ODD_IDS]
            assert (await index.add(documents, batch_size=3)).indexed == 7
            assert (await client.indexes())[0].generation == 3
            assert await asyncio.gather(*map(index.document, ODD_IDS)) == documents
            assert [each async for each in index.export()] == documents
            with pytest.raises(DocumentError) as raised:
                await index.add([{"id": 1}, {"id": 2}, {"id": object()}], batch_size=1)
            assert "The 1 documents of earlier batches" in raised.value.__notes__[0]
            assert await asyncio.gather(*map(index.delete, [*ODD_IDS, "z"])) == [*[True] * 7, False]

    with serving("--data", tmp_path) as server:
        asyncio.run(use(server.url))


@contextmanager
def answering(*script):
    """Each is a status, a Retry-After and a code; or None, to hang up. It yields what is left."""
    left = list(script)

    class Handler(BaseHTTPRequestHandler):
        def answer(self):
            self.rfile.read(int(self.headers.get("content-length", 0)))
            if (step := left.pop(0)) is not None:
                self.send_response_only(step[0])
                self.send_header("Retry-After", step[1])
                self.end_headers()
                self.wfile.write(b'{"error": {"code": "%s", "message": "No."}}' % step[2])

        do_GET = do_POST = answer  # noqa: N815

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            with Client(f"http://127.0.0.1:{server.server_port}", retries=3) as client:
                yield client, left
        finally:
            server.shutdown()


def test_it_waits_as_long_as_it_is_told_and_repeats_only_what_is_safe(monkeypatch):
    pauses, done, busy = [], (200, "", b""), (503, "7", b"overloaded")
    monkeypatch.setattr("searchnode.client.clients.time.sleep", pauses.append)
    with answering(busy, None, done) as (client, left):
        assert (bool(client.stats()), left) == (True, [])
    assert (7 <= pauses[0] <= 9, pauses[1] < 1) == (True, True)
    for script, code in [
        ([busy] * 4, "overloaded"),
        ([busy, None], "unreachable"),
        ([(503, "1", b"writer_died")], "writer_died"),
        ([(503, "3600", b"overloaded")], "overloaded"),
    ]:
        with answering(*script, done) as (client, left), pytest.raises(SearchnodeError) as raised:
            client.swap_indexes("a", "b")
        assert (raised.value.code, left) == (code, [done])


def test_a_silent_server_is_a_timeout():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"http://127.0.0.1:{silent.getsockname()[1]}"
        with (
            Client(url, timeout=0.05, retries=0) as client,
            pytest.raises(UnreachableError) as raised,
        ):
            client.search("a")
    assert raised.value.code == "timeout"


def test_what_a_server_would_misread_is_not_sent():
    with answering() as (client, _):
        for call in (
            lambda: client.add([{"delete": {"_id": "3"}}]),
            lambda: client.patch(1, {"price": float("nan")}),
            lambda: client.put(None, {}),
        ):
            with pytest.raises(DocumentError):
                call()
