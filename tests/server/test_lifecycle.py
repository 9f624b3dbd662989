"""Signals, and processes that die."""

import json
import os
import signal
import socket
import time
from contextlib import suppress

import httpx
import pytest

from tests.support.corpora import seeded_queries
from tests.support.plans import plan_of
from tests.support.processes import descendants, eventually, is_running, serving, started


def stats(server):
    with suppress(httpx.TransportError):
        return server.get_anew("/stats").json()
    return {}


def pids_of(server, marker):
    return [pid for pid, command in descendants(server.process.pid).items() if marker in command]


@pytest.mark.parametrize("workers", [1, 2])
def test_sigterm_lets_a_request_finish_and_exits_with_0(index, workers):
    body = b'{"id": "last", "text": "in time"}'
    with serving(index, "--workers", workers) as server:
        family = eventually(lambda: pids_of(server, "keeper") and descendants(server.process.pid))
        with socket.create_connection(("127.0.0.1", server.client.base_url.port), 30) as client:
            head = b"POST /documents HTTP/1.1\r\nExpect: 100-continue\r\nContent-Length: %d\r\n\r\n"
            client.sendall(head % len(body))
            assert client.recv(100).startswith(b"HTTP/1.1 100")
            server.process.terminate()
            server.client.timeout = 0.5
            eventually(lambda: not stats(server))
            client.sendall(body)
            response = client.makefile("rb").read()
        assert json.loads(response.partition(b"\r\n\r\n")[2])["indexed"] == 1
        assert server.process.wait(30) == 0
        eventually(lambda: not any(map(is_running, family)))


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT])
def test_a_stop_while_workers_start_with_a_large_plan_is_obeyed(index, tmp_path, capfd, stop):
    plan_of(list=[f"w{n}" for n in range(100_000)]).write(plan := tmp_path / "plan.json")
    with started("serve", index, "--workers", 2, "--plan", plan, "--port", 0) as process:
        eventually(lambda: any("spawn_main" in each for each in descendants(process.pid).values()))
        time.sleep(0.1)  # Into their imports.
        os.killpg(process.pid, stop)
        assert process.wait(30) == 0
    assert "Traceback" not in capfd.readouterr().err


def test_a_new_worker_gets_the_plan_that_the_server_started_with(index, tmp_path):
    plan_of(list=["w1", "w2"]).write(plan := tmp_path / "plan.json")
    with serving(index, "--workers", 2, "--plan", plan) as server:
        held = stats(server)["levels"]["list"]["bytes"]
        plan.write_text("no plan")
        for victim in (victims := pids_of(server, "spawn_main")):
            os.kill(victim, signal.SIGKILL)
        eventually(lambda: len(set(pids_of(server, "spawn_main")) - set(victims)) == 2)
        after = eventually(lambda: (now := stats(server)).get("workers") == 2 and now)
        assert after["levels"]["list"]["bytes"] == held > 0


def test_a_killed_worker_or_keeper_is_replaced_and_no_counter_falls(index):
    with serving(index, "--workers", 2, "--projection-benefit", "scan") as server:
        for marker, count in [("keeper_process", 1), ("spawn_main", 2)]:
            seeds = iter(range(50))
            writes = stats(server)["levels"]["projection"]["writes"]
            while (before := stats(server))["levels"]["projection"]["writes"] == writes:
                for q in seeded_queries(f"{marker} {next(seeds)}", 60):
                    server.get_anew("/search", q=q)
            os.kill(victim := pids_of(server, marker)[0], signal.SIGKILL)
            eventually(lambda m=marker, v=victim, n=count: len(set(pids_of(server, m)) - {v}) == n)
            after = eventually(lambda: (now := stats(server)).get("workers") == 2 and now)
            assert after["queries"] >= before["queries"] > 0
            for name, level in before["levels"].items():
                assert all(after["levels"][name][k] >= level[k] for k in ("hits", "writes")), name


def test_nothing_outlives_a_killed_server(index):
    with serving(index, "--workers", 2) as server:
        server.client.post("/documents", json={"id": "a"}).raise_for_status()
        eventually(lambda: pids_of(server, "keeper_process"))
        family = descendants(server.process.pid)
        assert len(family) >= 4
        server.process.kill()
        eventually(lambda: not any(map(is_running, family)))


def test_a_key_is_never_written(index, tmp_path, capfd):
    key, log = "k3y-that-is-secret", tmp_path / "log"
    with serving(index, "--query-log", log, env={"SEARCHNODE_API_KEY": key}) as server:
        texts = [
            server.client.get(path, headers={"Authorization": f"Bearer {key}{tail}"}).text
            for path in ("/search?q=w1", "/search?k=x", "/stats", "/metrics", "/openapi.json")
            for tail in ("", "x")
        ]
    assert "w1" in log.read_text()
    assert key not in "".join([*texts, log.read_text(), *capfd.readouterr()])
