"""Limits, deadlines and overload, on servers that the tests start on loopback."""

import asyncio
import gzip
import json
import select
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from types import SimpleNamespace

import pytest

from searchnode import IndexWriter, Node
from searchnode.cache.settings import CacheSettings
from searchnode.errors import DocumentError, QueryError
from searchnode.request import Search
from searchnode.server import bodies, protocol
from searchnode.server.access import Access
from searchnode.service import queues
from searchnode.service.executors import THREADS
from searchnode.service.interface import Limits
from searchnode.service.node_service import NodeService
from tests.support.corpora import WORDS
from tests.support.oracle import page_of
from tests.support.processes import eventually, halt, run, serving, serving_here
from tests.support.sockets import connect, rest_of

pytestmark = pytest.mark.slow

HEAVY = {"q": " ".join(WORDS[:40]), "mode": "any", "k": 2000, "snippets": True, "cache": False}


@pytest.fixture(scope="module")
def server(shared_index):
    patches = {"searchnode.server.protocol.LINGERING": 120}
    with serving(shared_index, "--deadline", 0, patches=patches) as server:
        yield server


def refusal(response):
    return response.status_code, response.json()["error"]["code"]


def node_here(index, queue=64):
    open_service = partial(NodeService.open, index, CacheSettings(projection_cache=0), None)
    return serving_here(open_service, Limits(0, queue), Access(b"", b"", True))


@contextmanager
def paused(worker):
    """What is sent meanwhile reaches its event loop in one turn."""
    has_paused, gate = threading.Event(), threading.Event()
    worker.servers[0].get_loop().call_soon_threadsafe(lambda: has_paused.set() or gate.wait())
    try:
        assert has_paused.wait(120)
        yield
    finally:
        gate.set()


def statuses_of(connections):
    return [int(connection.recv(1 << 16).split()[1]) for connection in connections]


@pytest.mark.parametrize(
    ("search", "code", "limit"),
    [
        ({"q": " ".join(f"t{n}" for n in range(1025))}, "too_many_terms", "1024"),
        ({"q": " OR ".join(f"t{n}" for n in range(1025))}, "too_many_terms", "1024"),
        ({"q": "a" * 100_001}, "query_too_long", "100000"),
        ({"q": "w1", "offset": 9991}, "page_too_deep", "10000"),
        ({"q": "w1", "filter": ["a:b"] * 65}, "bad_parameter", "64"),
        ({"q": "w1", "fields": ["x" * (1 << 20)]}, "body_too_large", "1,048,576"),
    ],
    ids=range(6),
)
def test_a_search_beyond_a_limit_is_told_which(server, search, code, limit):
    error = server.client.post("/search", json=search).json()["error"]
    assert (error["code"], limit in error["message"]) == (code, True)


def test_a_search_at_the_limits_is_answered(server):
    q = " ".join(f"w{n}" for n in range(1024))
    answer = server.client.get("/search", params={"q": q, "mode": "any", "k": 10_000}).json()
    assert len(answer["hits"]) == answer["total"] > 5000


@pytest.mark.parametrize("size", [66_000, 4 << 20])
def test_headers_are_limited(server, size):
    for target, header in [(b"/search?q=" + b"a" * size, b"a"), (b"/healthz", b"a" * size)]:
        with connect(server.url) as connection:
            connection.sendall(b"GET %s HTTP/1.1\r\nHost: x\r\nX: %s\r\n\r\n" % (target, header))
            assert connection.recv(1 << 16).startswith(b"HTTP/1.1 431")
    assert server.client.get("/healthz", headers={"X": "a" * 60_000}).status_code == 200


def test_what_is_not_http_gets_an_error_like_any_other(server):
    with connect(server.url) as connection:
        connection.sendall("GET /search?q=é HTTP/1.1\r\n\r\n".encode())
        body = connection.recv(1 << 16).partition(b"\r\n\r\n")[2]
    assert json.loads(body)["error"]["code"] == "bad_request"


def test_a_body_that_is_too_large_is_refused_before_it_is_sent(server):
    with connect(server.url) as connection:
        connection.sendall(b"POST /documents HTTP/1.1\r\nContent-Length: 9999999999\r\n\r\n")
        assert connection.recv(1 << 16).startswith(b"HTTP/1.1 413")
    chunks = (b" " * 65536 for _ in range(20))
    assert refusal(server.client.post("/search", content=chunks)) == (413, "body_too_large")


@pytest.mark.parametrize(
    ("path", "body", "cause"),
    [
        ("/documents", b'{"id":"a","x":%s1%s}' % (b"[" * 100, b"]" * 100), "more than 100 deep"),
        (
            "/documents",
            b'{"id":"a","x":%s1%s}' % (b"[" * 10**5, b"]" * 10**5),
            "more than 100 deep",
        ),
        ("/documents", b'{"id":"a","x":"%s"}' % (b"a" * (32 << 20)), "limit is 33,554,432"),
        ("/documents", gzip.compress(b" " * (1 << 20)) * 101, "expands to over 104,857,600"),
        ("/search/batch", b"[" * 10**5 + b"]" * 10**5, "nested too deeply"),
    ],
    ids=["deep", "deeper", "long", "bomb", "batch"],
)
def test_a_body_beyond_a_limit_is_told_which(server, path, body, cause):
    response = server.client.post(path, content=body)
    assert (response.status_code, cause in response.text) == (400, True), response.text
    assert server.client.get("/stats").json()["documents"] == 6000


def test_a_document_at_the_depth_limit_is_whole(tmp_path):
    nested = "deep"
    for _ in range(99):
        nested = [nested]
    with IndexWriter(tmp_path, keywords=["tag"]) as writer:
        writer.add({"id": "a", "text": nested, "tag": nested})
        with pytest.raises(DocumentError, match="more than 100 deep"):
            writer.add({"id": "b", "text": [nested]})
    with Node(tmp_path) as node:
        assert (
            node.search("deep", filter="tag:deep", snippets=True).hits[0].snippet
            == "<mark>deep</mark>"
        )


@pytest.mark.parametrize(
    ("filler", "cause"),
    [(b" " * 1023 + b"\n", "200 times"), (b"a" * 1024, "over 128 MB")],
    ids=["bomb", "line"],
)
def test_a_file_that_expands_without_end(tmp_path, filler, cause):
    member = gzip.compress(filler * 1024)
    (tmp_path / "bomb.jsonl.gz").write_bytes(gzip.compress(b'{"id": "a"}\n') + member * 700)
    done = run("index", tmp_path / "index", tmp_path / "bomb.jsonl.gz")
    assert (done.returncode, cause in done.stderr) == (1, True), done.stderr


def test_a_page_of_huge_documents_is_refused(tmp_path):
    with IndexWriter(tmp_path) as writer:
        for id in range(9):
            writer.add_json(b'{"id":%d,"text":"big%s"}' % (id, b" " * (30 << 20)))
    with Node(tmp_path) as node:
        assert node.respond_inline(Search("big", 1)) is None
        assert len(node.search("big", 2).hits) == 2
        with pytest.raises(QueryError, match="268,435,456"):
            node.search("big", 9, fields=["id"])


@pytest.mark.parametrize(
    "search",
    [
        {"q": "w0 w1"},
        {"q": "w0 w1", "k": 0},
        {"q": '"w0 w1"'},
        {"q": "w0 w1 w2", "mode": "any"},
        {"q": "w200", "snippets": True},
    ],
)
def test_an_answer_that_is_cut_short_is_marked_and_never_cached(shared_index, search):
    with Node(shared_index, deadline=1e-9, projection_cache=0) as node, Node(shared_index) as plain:
        late = node.search(**search)
        assert late.partial
        assert not late.total_exact or "snippets" in search
        node._engine.deadline = 60
        whole = node.search(**search)
        assert (whole.partial, whole.hits) == (False, plain.search(**search).hits)
        assert page_of(whole) == page_of(plain.search(**search))


def test_the_deadline_over_http(shared_index):
    patches = {"searchnode.service.executors.SHORTEST_PATIENCE": 120}
    with serving(shared_index, "--deadline", "0.000000001", patches=patches) as server:
        for _ in range(2):
            response = server.client.get("/search?q=w0+w1")
            assert (response.json()["partial"], response.headers["x-cache"]) == (True, "miss")
        assert "searchnode_partial_answers_total 2.0" in server.client.get("/metrics").text


def test_a_bounded_executor_refuses_what_finds_it_full_or_waits_too_long(monkeypatch):
    has_begun, gate = threading.Event(), threading.Event()
    monkeypatch.setattr(queues, "time", clock := SimpleNamespace(monotonic=lambda: 0))

    def work():
        has_begun.set()
        return gate.wait(120)

    async def main():
        pool = queues.BoundedExecutor("jobs", 1, 1, patience=0.05)
        jobs = [asyncio.create_task(pool.run(work)) for _ in range(3)]
        await asyncio.sleep(0)
        has_begun.wait(120)
        clock.monotonic = lambda: 0.06
        gate.set()
        return await asyncio.gather(*jobs, return_exceptions=True), await pool.run(work)

    (first, late, unwanted), afterwards = asyncio.run(main())
    assert (first, afterwards) == (True, True)
    assert (late.code, unwanted.code) == ("overloaded", "overloaded")
    assert ("waited" in late.message, "is full" in unwanted.message) == (True, True)


def test_slow_searches_fill_their_queue_and_stall_nothing_else(shared_index, monkeypatch):
    gate, taken, respond, answer = threading.Event(), [], Node.respond, NodeService.answer
    monkeypatch.setattr(Node, "respond", lambda *given: gate.wait(120) and respond(*given))
    monkeypatch.setattr(NodeService, "answer", lambda *given: taken.append(1) or answer(*given))
    with node_here(shared_index, queue=2) as (_, client, _), ThreadPoolExecutor(12) as pool:
        heavy = []
        for _ in range(THREADS + 2):
            heavy.append(
                pool.submit(client.post, "/search", json=HEAVY | {"k": 10, "explain": True})
            )
            eventually(lambda: len(taken) == len(heavy))
        refused = client.post("/search", json=HEAVY)
        assert (refusal(refused), refused.headers["retry-after"]) == ((503, "overloaded"), "1")
        assert client.get("/readyz").status_code == 200
        assert not any(each.done() for each in heavy)
        gate.set()
        assert {each.result().status_code for each in heavy} == {200}
        assert client.post("/search", json=HEAVY).status_code == 200


def test_a_burst_beyond_the_queue_is_shed_but_not_the_probes(shared_index):
    """A queue of under eight has no spare places."""
    paths = [b"/search?q=w1"] * 30 + [b"/healthz"] * 5
    with serving(shared_index, "--queue", 7, "--deadline", 0) as server, ExitStack() as stack:
        connections = [stack.enter_context(connect(server.url)) for _ in paths]
        for _ in range(2):  # It takes connections in order, and sets one up within two turns.
            server.get_anew("/healthz")
        halt(server.process.pid, signal.SIGSTOP)
        for connection, path in zip(connections, paths, strict=True):
            connection.sendall(b"GET %s HTTP/1.1\r\n\r\n" % path)
        server.process.send_signal(signal.SIGCONT)
        statuses = statuses_of(connections)
    assert (sorted(statuses[:30]), statuses[30:]) == ([200] * 7 + [503] * 23, [200] * 5)


def test_a_newcomer_behind_a_full_queue_gets_a_spare_place(shared_index):
    with node_here(shared_index, queue=16) as (url, client, worker), ExitStack() as stack:
        worker.config.timeout_keep_alive = 120
        connections = [stack.enter_context(connect(url)) for _ in range(25)]
        eventually(lambda: len(worker.server_state.connections) == 25)
        newcomers, regulars = connections[:5], connections[5:]
        for connection in regulars:
            connection.sendall(b"GET /healthz HTTP/1.1\r\n\r\n")
            while b"}" not in connection.recv(1000):
                pass
        client.get("/healthz")  # So that none of them is still in the kernel's ready list.
        with paused(worker):
            for connection in regulars + newcomers:
                connection.sendall(b"GET /search?q=w1 HTTP/1.1\r\n\r\n")
        assert [statuses_of(each).count(200) for each in (regulars, newcomers)] == [16, 2]


def test_silent_and_slow_clients_are_dropped_and_hold_up_nobody(shared_index, monkeypatch):
    """A timer is made short only for the connections that it is to end."""
    beginnings = [b"", b"GET /sea", b"POST /search HTTP/1.1\r\nContent-Length: 99\r\n\r\n{"]
    with node_here(shared_index) as (url, client, worker), ExitStack() as stack:

        def begun(beginning):
            (connection := stack.enter_context(connect(url))).sendall(beginning)
            return connection

        waiting = list(map(begun, beginnings))
        assert client.get("/search?q=w1").status_code == 200
        assert select.select(waiting, [], [], 0)[0] == []

        monkeypatch.setattr(bodies, "LONGEST_SECONDS", 0.1)
        worker.config.timeout_keep_alive = 0.1
        assert rest_of(begun(beginnings[2])).startswith(b"HTTP/1.1 408")
        monkeypatch.setattr(protocol, "PATIENCE", 0.1)
        assert [rest_of(begun(each)) for each in beginnings[:2]] == [b"", b""]


def test_idle_connections_make_room_for_a_new_one(shared_index, monkeypatch):
    monkeypatch.setattr(protocol, "MAX_CONNECTIONS", 8)
    monkeypatch.setattr(protocol, "PATIENCE", 600)
    with node_here(shared_index) as (url, client, server), ExitStack() as stack:
        idle = [stack.enter_context(connect(url)) for _ in range(40)]
        eventually(lambda: len(select.select(idle, [], [], 0)[0]) >= 32)
        assert client.get("/healthz").status_code == 200
        eventually(lambda: len(server.server_state.connections) <= 8)


def test_bodies_are_bounded_together(shared_index, monkeypatch):
    monkeypatch.setattr(bodies, "MAX_BYTES", 1 << 20)
    with node_here(shared_index) as (_, client, _):
        assert refusal(client.post("/documents", content=b" " * (2 << 20))) == (503, "overloaded")
        assert client.post("/search", json={"q": " " * 90_000}).status_code == 200


def test_cors_is_opt_in(shared_index, server):
    page, preflight = {"Origin": "https://a.example"}, {"Access-Control-Request-Method": "POST"}
    allowed = "access-control-allow-origin"
    assert allowed not in server.client.get("/search?q=w1", headers=page).headers
    with serving(shared_index, "--cors-origin", "https://a.example/,https://b.example") as open_:
        client = open_.client
        assert client.get("/search?q=w1", headers=page).headers[allowed] == page["Origin"]
        assert client.options("/search", headers=page | preflight).status_code == 200
        assert allowed not in client.get("/stats", headers={"Origin": "https://c.example"}).headers
        assert refusal(client.delete("/caches", headers=page)) == (403, "foreign_origin")


@pytest.mark.parametrize(
    "options",
    [
        ["--cors-origin", "example.org"],
        ["--deadline", "-1"],
        ["--deadline", "nan"],
        ["--plan", "/"],
    ],
)
def test_a_wrong_setting_is_one_line(shared_index, options):
    done = run("serve", shared_index, "--port", 0, *options)
    assert (done.returncode > 0, done.stderr.count("\n")) == (True, 1), done.stderr
