"""A node of two workers, and how a node starts and stops."""

import signal
import socket
from contextlib import ExitStack, closing, suppress
from http.client import HTTPConnection

import httpx
import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

from searchnode.ingest.queries.logs import read_logs
from tests.support.corpora import seeded_queries
from tests.support.processes import descendants, eventually, halt, run, serving

pytestmark = pytest.mark.slow

QUERIES = seeded_queries(9, 120)
LEVELS = ("result", "projection", "block")


def metrics(server):
    families = text_string_to_metric_families(server.get_anew("/metrics").text)
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


def level_counts(server, metric):
    values = metrics(server)
    return [values[f"searchnode_cache_{metric}_total", level] for level in LEVELS]


def ask_all(server, k):
    for q in QUERIES:
        cached = server.get_anew("/search", q=q, k=k).json()
        uncached = server.client.get("/search", params={"q": q, "k": k, "cache": False}).json()
        assert cached | {"took_ms": 0} == uncached | {"took_ms": 0}


def test_every_level_counts_over_both_workers_and_projections_outlive_them(index):
    options = (index, "--workers", 2, "--projection-benefit", "scan", "--result-cache", "40KB")
    with serving(*options) as server:
        passes = 0
        while not all(level_counts(server, "hits") + level_counts(server, "writes")):
            passes += 1
            assert passes < 30
            ask_all(server, k=passes)
        values = metrics(server)
        searches = 2 * passes * len(QUERIES)
        assert values["searchnode_requests_total", "/search", "200"] == searches
        assert values["searchnode_query_latency_seconds_count",] == searches
        assert level_counts(server, "hits")[0] + level_counts(server, "misses")[0] == searches / 2
        assert values["searchnode_cache_capacity_bytes", "result"] == 40 << 10
        assert (values["searchnode_workers",], values["searchnode_documents",]) == (2, 6000)
    assert server.process.returncode == 0

    with serving(*options) as server:
        eventually(lambda: metrics(server)["searchnode_cache_bytes", "projection"])
        assert level_counts(server, "writes")[1] == 0
        ask_all(server, k=10)
        assert level_counts(server, "hits")[1] > 0
        server.client.delete("/caches").raise_for_status()
        values = metrics(server)
        assert [values["searchnode_cache_bytes", level] for level in LEVELS] == [0, 0, 0]


def test_signals_add_a_worker_and_take_one_away(shared_index):
    def counted():
        with suppress(httpx.TransportError):  # One that stops closes what it has just accepted.
            return metrics(server)["searchnode_workers",]

    with serving(shared_index, "--workers", 2, patches={}) as server:
        for change, workers in [(signal.SIGTTIN, 3), (signal.SIGTTOU, 2), (signal.SIGTTOU, 1)]:
            server.process.send_signal(change)
            eventually(lambda workers=workers: counted() == workers)


def test_the_query_log_replays(shared_index, tmp_path):
    log = tmp_path / "queries.jsonl"
    with serving(shared_index, "--workers", 2, "--query-log", log) as server:
        server.get_anew("/search", q='w1\n"w2" é', k=3)
        server.client.post("/search", json={"q": "w3", "count": True})
    logged = {(search.q, search.k, search.count) for search in read_logs([log]).searches}
    assert logged == {('w1\n"w2" é', 3, False), ("w3", 10, True)}


def test_a_flag_beats_a_variable_which_beats_the_file(shared_index, tmp_path):
    config = tmp_path / "node.toml"
    config.write_text('result-cache = "1MB"\nblock_cache = "1MB"\nprojection-cache = "1MB"')
    env = {"SEARCHNODE_RESULT_CACHE": "2MB", "SEARCHNODE_BLOCK_CACHE": "2MB"}
    with serving(shared_index, "--config", config, "--result-cache", "3MB", env=env) as server:
        levels = server.client.get("/stats").json()["levels"]
    assert [levels[level]["capacity_bytes"] >> 20 for level in LEVELS] == [3, 1, 2]


def test_a_busy_port_is_one_line(shared_index):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = run("serve", shared_index, "--port", taken.getsockname()[1])
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "already in use" in done.stderr


def test_the_demo_finds_a_docstring():
    with serving(command="demo") as server:
        hits = server.client.get("/search?q=temporary+directory").json()["hits"]
    assert any(hit["id"].startswith("tempfile") for hit in hits)


def test_kept_alive_connections_spread_evenly_also_after_a_worker_is_replaced(shared_index):
    with serving(shared_index, "--workers", 3) as server, ExitStack() as stack:
        port = int(server.url.rpartition(":")[2])
        clients = [
            stack.enter_context(closing(HTTPConnection("127.0.0.1", port))) for _ in range(30)
        ]

        def ask(client, q):
            client.request("GET", f"/search?q={q}")
            response = client.getresponse()
            assert response.status == 200
            response.read()

        def held():
            """Asks on each connection, and then counts them by worker."""
            for number, client in enumerate(clients):
                ask(client, "w1&explain=1" if number % 5 == 0 else "w1")
            ours, counts = {client.sock.getsockname() for client in clients}, {}
            for pid in descendants(server.process.pid):
                with suppress(psutil.Error):
                    each = psutil.Process(pid).net_connections()
                    counts[pid] = {c.raddr for c in each if c.raddr and tuple(c.raddr) in ours}
            return {pid: addresses for pid, addresses in counts.items() if addresses}

        def is_even():
            return list(map(len, held().values())) == [10] * 3

        eventually(is_even)
        victim, lost = held().popitem()
        halt(victim)
        for client in clients:
            if client.sock.getsockname() in map(tuple, lost):
                client.close()
        eventually(is_even)
        assert victim not in held()
