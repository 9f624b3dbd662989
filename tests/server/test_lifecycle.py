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
from tests.support.processes import descendants, eventually, is_running, run, serving, started

FAILING_NODE = """
from searchnode.metrics import counters as metrics
def fail(*_):
    raise OSError(28, "No space left on device", "counters")
metrics.WorkerMetrics.__init__ = fail
"""
INTERRUPTED_IMPORT = """
import os, signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
def interrupt(event, arguments):
    if event == "import" and arguments[0] == %r:
        os.kill(os.getpid(), signal.SIGINT)
sys.addaudithook(interrupt)
"""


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
        family = eventually(lambda: pids_of(server, "builder") and descendants(server.process.pid))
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


def test_a_killed_worker_or_builder_is_replaced_and_no_counter_falls(index):
    with serving(index, "--workers", 2, "--projection-benefit", "scan") as server:
        for marker, count in [("builder_process", 1), ("spawn_main", 2)]:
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


@pytest.mark.parametrize("workers", [1, 2])
def test_a_server_whose_workers_cannot_start_says_why_and_ends(index, tmp_path, workers):
    (tmp_path / "sitecustomize.py").write_text(FAILING_NODE)
    done = run("serve", index, "--port", 0, "--workers", workers, env={"PYTHONPATH": str(tmp_path)})
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1), done.stderr
    assert "No space left on device" in done.stderr


def test_workers_whose_index_is_away_say_so_once_and_come_back(index, tmp_path, capfd):
    with serving(index, "--workers", 2) as server:
        index.rename(tmp_path / "away")
        for victim in pids_of(server, "spawn_main"):
            os.kill(victim, signal.SIGKILL)
        server.client.timeout = 20
        assert eventually(lambda: stats(server))["error"]["code"] == "no_worker"
        assert server.get_anew("/readyz").status_code == 503
        (tmp_path / "away").rename(index)
        eventually(lambda: stats(server).get("workers") == 2)
    log = capfd.readouterr().err
    assert (log.count("There is no index"), "Traceback" in log) == (1, False)


def test_a_worker_that_is_stopped_is_replaced_with_a_word(index, capfd):
    with serving(index, "--workers", 2) as server:
        os.kill(victim := pids_of(server, "spawn_main")[0], signal.SIGSTOP)
        eventually(lambda: len(set(pids_of(server, "spawn_main")) - {victim}) == 2)
    assert f"Worker {victim} is being replaced: it gave no sign of life" in capfd.readouterr().err


@pytest.mark.parametrize("workers", [1, 2])
def test_sighup_ends_nothing_and_renews_several_workers(index, workers):
    with serving(index, "--workers", workers) as server:
        before = set(pids_of(server, "spawn_main"))
        os.killpg(server.process.pid, signal.SIGHUP)
        eventually(lambda: before.isdisjoint(pids_of(server, "spawn_main")))
        eventually(lambda: stats(server).get("workers") == workers or server.process.poll())
        assert server.process.poll() is None


@pytest.mark.parametrize("module", ["msgspec", "typer", "fastapi"])
def test_ctrl_c_during_the_imports_is_quiet(index, tmp_path, module):
    (tmp_path / "sitecustomize.py").write_text(INTERRUPTED_IMPORT % module)
    done = run("serve", index, "--port", 0, env={"PYTHONPATH": str(tmp_path)})
    assert (done.returncode in (130, -signal.SIGINT), done.stderr) == (True, "")


def test_nothing_outlives_a_killed_server(index):
    with serving(index, "--workers", 2) as server:
        server.client.post("/documents", json={"id": "a"}).raise_for_status()
        eventually(lambda: pids_of(server, "builder_process"))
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
