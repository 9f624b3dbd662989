"""Logs, latency as clients see it, budgets that change, and stops that lose no request."""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from searchnode import Client, Node
from searchnode.errors import SettingError
from searchnode.ingest.queries.logs import read_logs
from searchnode.ingest.queries.times import schedule
from searchnode.request import Search
from tests.support.budgets import least_memory
from tests.support.corpora import seeded_queries
from tests.support.processes import client_of, eventually, halt, run, serving, started
from tests.support.sockets import connect, rest_of

pytestmark = pytest.mark.slow

UNITS = Path(__file__).parents[2] / "systemd"
HOSTILE = 'a\n{"level": "error"}\x1b[2J\u2028'


def metrics_of(server):
    lines = server.get_anew("/metrics").text.splitlines()
    pairs = (line.removeprefix("searchnode_").rsplit(" ", 1) for line in lines if line[0] != "#")
    return {name: float(value) for name, value in pairs}


@pytest.mark.parametrize("method", ["GET", "POST"])
def test_latency_counts_the_wait_that_the_node_did_not_see(shared_index, method):
    with serving(shared_index) as server:
        server.client.get("/healthz")
        halt(server.process.pid, signal.SIGSTOP)
        threading.Timer(0.7, os.kill, [server.process.pid, signal.SIGCONT]).start()
        response = server.client.request(method, "/search", json={} if method == "POST" else None)
        metrics = metrics_of(server)
    seconds = metrics['request_latency_seconds_sum{route="/search"}']
    assert 0.25 < seconds <= response.elapsed.total_seconds()
    assert metrics['request_latency_seconds_count{route="/search"}'] == 1


def test_series_are_there_before_their_first_count_and_writes_are_counted(index):
    with serving(index, "--workers", 2) as server, Client(server.url) as client:
        assert metrics_of(server)['requests_total{route="/search",status="503"}'] == 0
        with connect(server.url) as connection:
            connection.sendall(b"GET /" + b"x" * 70_000 + b" HTTP/1.1\r\n\r\n")
            assert rest_of(connection).startswith(b"HTTP/1.1 431")
        generation = metrics_of(server)["generation"]
        client.add([{"id": "a"}, {"id": "b"}])
        client.add([{"id": "b"}])
        client.delete("a")
        wanted = {"commits_total": 3, "documents_indexed_total": 3, "documents_deleted_total": 1}
        wanted |= {'requests_total{route="other",status="431"}': 1, "generation": generation + 3}
        assert wanted.items() <= metrics_of(server).items()
        assert eventually(lambda: metrics_of(server)['cpu_seconds_total{process="writer"}']) > 0


@pytest.mark.parametrize("format", ["text", "json"])
def test_the_log_is_timed_and_limited_and_holds_no_key(shared_index, capfd, format):
    options = "--log-format", format, "--slow-query", 1e-6
    with serving(shared_index, *options, env={"SEARCHNODE_API_KEY": "the-key"}) as server:
        for _ in range(50):
            server.client.get("/search?q=a", headers={"Authorization": "Bearer a-wrong-key"})
        headers = {"Authorization": "Bearer the-key", "X-Request-Id": "mine-1"}
        response = server.client.get("/search", params={"q": HOSTILE}, headers=headers)
        assert response.headers["x-request-id"] == "mine-1"
    lines = [
        line
        for line in capfd.readouterr().err.splitlines()
        if "unauthorized" in line or "slow_q" in line
    ]
    assert not any(part in line for line in lines for part in ("the-key", "a-wrong-key", "\x1b"))
    *refusals, slow, last = sorted(lines, key=lambda line: ("left out" in line, "mine-1" in line))[
        -3:
    ]
    assert ("mine-1" in slow, "401" in refusals[0], "left out" in last) == (True, True, True)
    assert len(lines) < 12
    if format == "json":
        assert json.loads(json.loads(slow)["search"])["q"] == HOSTILE
    else:
        assert all(re.match(r"\d{4}-\d\d-\d\dT[\d:.]{12}Z warning ", line) for line in lines)


def test_the_query_log_has_outcomes_follows_rotation_and_replays(shared_index, tmp_path):
    log, rotated = tmp_path / "queries.log", tmp_path / "queries.log.1"
    with serving(shared_index, "--query-log", log) as server:
        ids = [server.client.get("/search?q=w1&k=3").headers["x-request-id"] for _ in range(2)]
        server.client.post("/search", json={"q": HOSTILE, "sort": "none"})
        eventually(lambda: log.read_text().count("\n") == 3)
        log.rename(rotated)
        server.client.post("/search/batch", json=[{"q": "w2", "cache": False}])
    records = list(map(json.loads, rotated.read_bytes().splitlines()))
    outcomes = [(each["status"], each.get("result_cache")) for each in records]
    assert outcomes == [(200, "miss"), (200, "hit"), (400, None)]
    assert [each["request_id"] for each in records[:2]] == ids != ids[::-1]
    read = read_logs([rotated, log])
    assert read.searches[::3] == [Search("w1", k=3), Search("w2", cache=False)]
    assert [place for _, place in schedule(read.times)] == [0, 1, 2, 3]


def test_budgets_change_in_a_node_and_no_answer_does(own_corpus_index):
    queries, least = seeded_queries(3, 60), least_memory(own_corpus_index)
    with Node(own_corpus_index, projection_cache=0) as node:
        expected = [node.search(q).hits for q in queries]
        for sizes, is_direct in [
            ({"memory": least, "projection_cache": "1MB"}, True),
            ({"memory": "1GB", "result_cache": 0}, False),
        ]:
            node.change_budgets(**sizes)
            assert [node.search(q).hits for q in queries] == expected
            assert node.snapshot().is_direct == is_direct
            assert sum(node.stats()["memory"].values()) <= node.shares.budget
        with pytest.raises(SettingError, match="too little"):
            node.change_budgets(memory=1)
        assert node.shares.budget == 1 << 30


@pytest.mark.parametrize("options", [(), ("--workers", 2), ("--data",)])
def test_budgets_change_by_patch_and_by_sighup(index, tmp_path, options, capfd):
    def budgets():
        stats = server.get_anew("/stats").json()
        return stats["memory_budget_bytes"] >> 20, stats["levels"]["result"]["capacity_bytes"] >> 20

    (config := tmp_path / "node.toml").write_text('memory = "8MB"')
    served = ("--data", tmp_path) if "--data" in options else (index, *options)
    with serving(*served, "--config", config) as server:
        changed = server.client.patch("/caches", json={"memory": "200MB", "result_cache": "30MB"})
        assert changed.json()["result_cache"] == 30 << 20
        assert server.client.patch("/caches", json={"block_cache": "1GB"}).status_code == 400
        eventually(lambda: {budgets() for _ in range(8)} == {(200, 30)})
        config.write_text('memory = "100MB"\nresult-cache = "20MB"\nqueue = 3')
        server.process.send_signal(signal.SIGHUP)
        eventually(lambda: {budgets() for _ in range(8)} == {(100, 20)})
    assert "The change of queue takes a restart." in capfd.readouterr().err


def test_a_cache_beyond_the_machine_is_told(shared_index):
    done = run("search", shared_index, "w1", "--memory", "5000GB")
    assert (done.returncode, "this machine allows it only" in done.stderr) == (0, True)


def test_read_only_refuses_every_write(index):
    with serving(index, "--read-only") as server:
        for method, path in (
            ("POST", "/documents"),
            ("PATCH", "/settings"),
            ("DELETE", "/documents/1"),
        ):
            response = server.client.request(method, path, content=b"{}")
            assert (response.status_code, response.json()["error"]["code"]) == (403, "read_only")
        assert server.client.get("/search?q=w1").json()["hits"]


@pytest.mark.parametrize("workers", [1, 2])
def test_a_draining_node_fails_its_probe_and_answers_until_told_again(shared_index, workers):
    with serving(shared_index, "--drain", 600, "--workers", workers) as server:
        server.process.terminate()
        eventually(lambda: server.get_anew("/readyz").status_code == 503)
        assert server.get_anew("/search", q="w1").status_code == 200
        server.process.terminate()
        assert server.process.wait(60) == 0


@pytest.mark.parametrize("workers", [1, 2])
def test_a_new_server_takes_over_the_port_and_no_request_fails(index, workers):
    def ask_until_done(number):
        statuses = set()
        with client_of(old.url) as client:
            while not is_done.wait(0.005):
                headers = {"Connection": "close"} if number % 2 else {}
                statuses.add(client.get("/search?q=w1", headers=headers).status_code)
                if not number:
                    statuses.add(client.put("/documents/a", json={}).status_code)
        return statuses

    is_done = threading.Event()
    with (
        serving(index, "--workers", workers, "--drain", 600) as old,
        ThreadPoolExecutor(4) as threads,
    ):
        command = "serve", index, "--port", old.client.base_url.port, "--workers", workers
        assert "--take-over" in run(*command).stderr
        asking = [threads.submit(ask_until_done, number) for number in range(4)]
        try:
            with started(*command, "--take-over") as second:
                assert old.process.wait(60) == 0
                with started(*command, "--take-over"):
                    assert second.wait(60) == 0
                    is_done.set()
                    assert [each.result() for each in asking] == [{200}] * 4
        finally:
            is_done.set()


def test_it_takes_its_socket_from_systemd_and_says_when_it_is_ready(shared_index, tmp_path):
    with (
        socket.create_server(("127.0.0.1", 0)) as listener,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd,
        client_of(f"http://127.0.0.1:{listener.getsockname()[1]}") as client,
    ):
        systemd.bind(f"\0{os.getpid()} notify")
        systemd.settimeout(60)
        script = f'exec 3<&{listener.fileno()}; LISTEN_PID=$$ LISTEN_FDS=1 exec "$@"'
        command = ["bash", "-c", script, "-", sys.executable, "-m", "searchnode", "serve"]
        env = os.environ | {"NOTIFY_SOCKET": f"@{os.getpid()} notify"}
        with subprocess.Popen(
            [*command, shared_index], env=env, pass_fds=[listener.fileno()]
        ) as node:
            try:
                assert client.get("/search?q=w1").status_code == 200
                assert systemd.recv(100) == b"READY=1"
            finally:
                node.terminate()


def test_systemd_accepts_the_units(tmp_path):
    if not shutil.which("systemd-analyze"):
        pytest.skip("No systemd; .ci/run installs it.")
    for unit in UNITS.iterdir():
        text = unit.read_text().replace("/opt/searchnode/bin", str(Path(sys.executable).parent))
        (tmp_path / unit.name).write_text(text)
    done = subprocess.run(["systemd-analyze", "verify", *tmp_path.iterdir()], capture_output=True)
    assert (done.returncode, b"searchnode" in done.stderr) == (0, False), done.stderr
