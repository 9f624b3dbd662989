"""Signals, and processes that die."""

import json
import os
import signal
from contextlib import suppress
from functools import partial
from itertools import count

import httpx
import pytest

from tests.support import processes
from tests.support.corpora import seeded_queries
from tests.support.plans import plan_of
from tests.support.processes import (
    descendants,
    eventually,
    halt,
    is_running,
    run,
    running_first,
    started,
)
from tests.support.sockets import connect

pytestmark = pytest.mark.slow

serving = partial(processes.serving, patches={})  # Workers start as they really do.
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
HELD_IMPORT = """
import pathlib, sys, time
def hold(event, arguments):
    if event == "import" and arguments[0] == "fastapi":
        pathlib.Path(__file__).with_name("held").touch()
        while not pathlib.Path(__file__).with_name("released").exists():
            time.sleep(0.01)
if "--multiprocessing-fork" in sys.orig_argv:
    sys.addaudithook(hold)
"""
LONG_DRAIN = """
import sys
if {"serve", "--multiprocessing-fork"} & {*sys.orig_argv}:
    from searchnode.server import supervisor, worker
    worker.LONGEST_DRAIN = supervisor.LONGEST_STOP = 120
"""


def answer(server, path):
    with suppress(httpx.TransportError):
        return server.get_anew(path)


def stats(server):
    return response.json() if (response := answer(server, "/stats")) else {}


def is_listening(server):
    with suppress(ConnectionError), connect(server.url):
        return True


def pids_of(server, marker):
    return [pid for pid, command in descendants(server.process.pid).items() if marker in command]


@pytest.mark.parametrize("workers", [1, 2])
def test_sigterm_lets_a_request_finish_and_exits_with_0(index, tmp_path, workers):
    body = b'{"id": "last", "text": "in time"}'
    with serving(index, "--workers", workers, env=running_first(LONG_DRAIN, tmp_path)) as server:
        family = descendants(server.process.pid)
        with connect(server.url) as client:
            head = b"POST /documents HTTP/1.1\r\nExpect: 100-continue\r\nContent-Length: %d\r\n\r\n"
            client.sendall(head % len(body))
            assert client.recv(100).startswith(b"HTTP/1.1 100")
            server.process.terminate()
            eventually(lambda: not is_listening(server))
            client.sendall(body)
            response = client.makefile("rb").read()
        assert json.loads(response.partition(b"\r\n\r\n")[2])["indexed"] == 1
        assert server.process.wait(120) == 0
        eventually(lambda: not any(map(is_running, family)))


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT])
def test_a_stop_while_workers_start_with_a_large_plan_is_obeyed(index, tmp_path, capfd, stop):
    plan_of(list=[f"w{n}" for n in range(100_000)]).write(plan := tmp_path / "plan.json")
    env = running_first(HELD_IMPORT, tmp_path)
    with started("serve", index, "--workers", 2, "--plan", plan, "--port", 0, env=env) as process:
        eventually((tmp_path / "held").exists)
        os.killpg(process.pid, stop)
        (tmp_path / "released").touch()
        assert process.wait(120) == 0
    assert "Traceback" not in capfd.readouterr().err


def test_a_new_worker_gets_the_plan_that_the_server_started_with(index, tmp_path):
    plan_of(list=["w1", "w2"]).write(plan := tmp_path / "plan.json")
    with serving(index, "--workers", 2, "--plan", plan) as server:
        held = stats(server)["levels"]["list"]["bytes"]
        plan.write_text("no plan")
        for victim in (victims := pids_of(server, "spawn_main")):
            halt(victim)
        eventually(lambda: len(set(pids_of(server, "spawn_main")) - set(victims)) == 2)
        eventually(lambda: stats(server).get("workers") == 2)
        eventually(lambda: stats(server)["levels"]["list"]["bytes"] == held > 0)


def test_a_killed_worker_is_replaced_and_no_counter_falls(index):
    def has_written_since(writes):
        for q in seeded_queries(next(seeds), 60):
            server.get_anew("/search", q=q)
        return (now := stats(server))["levels"]["projection"]["writes"] > writes and now

    seeds = count()
    with serving(index, "--workers", 2, "--projection-benefit", "scan") as server:
        for _ in range(2):
            writes = stats(server)["levels"]["projection"]["writes"]
            before = eventually(lambda writes=writes: has_written_since(writes))
            halt(victim := pids_of(server, "spawn_main")[0])
            eventually(lambda v=victim: len(set(pids_of(server, "spawn_main")) - {v}) == 2)
            after = eventually(lambda: (now := stats(server)).get("workers") == 2 and now)
            assert after["queries"] >= before["queries"] > 0
            for name, level in before["levels"].items():
                assert all(after["levels"][name][k] >= level[k] for k in ("hits", "writes")), name


@pytest.mark.parametrize("workers", [1, 2])
def test_a_server_whose_workers_cannot_start_says_why_and_ends(index, tmp_path, workers):
    env = running_first(FAILING_NODE, tmp_path)
    done = run("serve", index, "--port", 0, "--workers", workers, env=env)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1), done.stderr
    assert "No space left on device" in done.stderr


def test_workers_whose_index_is_away_say_so_once_and_come_back(index, tmp_path, capfd):
    with serving(index, "--workers", 2) as server:
        index.rename(tmp_path / "away")
        for victim in pids_of(server, "spawn_main"):
            halt(victim)
        assert eventually(lambda: stats(server).get("error"))["code"] == "no_worker"
        assert eventually(lambda: answer(server, "/readyz")).status_code == 503
        (tmp_path / "away").rename(index)
        eventually(lambda: stats(server).get("workers") == 2)
    log = capfd.readouterr().err
    assert (log.count("There is no index"), "Traceback" in log) == (1, False)


def test_a_worker_that_is_stopped_is_replaced_with_a_word(index, capfd):
    with serving(index, "--workers", 2) as server:
        halt(victim := pids_of(server, "spawn_main")[0], signal.SIGSTOP)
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
    env = running_first(INTERRUPTED_IMPORT % module, tmp_path)
    done = run("serve", index, "--port", 0, env=env)
    assert (done.returncode in (130, -signal.SIGINT), done.stderr) == (True, "")


def test_nothing_outlives_a_killed_server(index):
    with serving(index, "--workers", 2, is_forked=False) as server:
        server.client.post("/documents", json={"id": "a"}).raise_for_status()
        family = descendants(server.process.pid)
        assert len(family) >= 3  # The workers, and a writer.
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
