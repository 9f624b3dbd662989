import json
import signal
import socket
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from typer.testing import CliRunner

from searchnode.cli import app
from searchnode.client.connection import SearchConnection
from searchnode.ingest.queries.logs import read_logs
from searchnode.ingest.queries.times import schedule
from tests.support.corpora import seeded_queries
from tests.support.processes import eventually, run, serving, started

pytestmark = pytest.mark.slow


@pytest.fixture
def log(tmp_path):
    path = tmp_path / "log.txt"
    path.write_text("\n".join(seeded_queries(1, 50)))
    return path


@pytest.fixture
def clock(monkeypatch):
    """The generator's time is the sum of these seconds, so it passes only as the node says."""
    seconds = []
    for module in ("replay.load", "client.connection"):
        monkeypatch.setattr(f"searchnode.{module}.perf_counter", lambda: sum(seconds))
    return seconds


def load(url, log, *options):
    arguments = "load", url, log, "--json", "--duration", 1, "--timeout", 120, *options
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    return json.loads(done.stdout) | {"status": done.exit_code}


@contextmanager
def mock_node(answer):
    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def do_GET(self):
            status = answer() if self.path.startswith("/search") else 404
            self.close_connection = status is None
            if status is not None:
                self.wfile.write(b"HTTP/1.1 %d X\r\nContent-Length: 0\r\n\r\n" % status)

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield f"127.0.0.1:{server.server_port}"
        server.shutdown()


def test_both_loops_count_what_the_node_counts(shared_index, log, tmp_path):
    def queries():
        return server.client.get("/stats").json()["queries"]

    options = "--json", "--duration", 600, "--timeout", 120, "--report", tmp_path / "load.html"
    with serving(shared_index, "--deadline", 0) as server:
        with started("load", server.url, log, *options) as process:
            eventually(lambda: queries() > 1000)
            process.send_signal(signal.SIGINT)
            closed = json.load(process.stdout) | {"status": process.wait(120)}
        # A generator that gets no turn in its one second sends nothing.
        opened = eventually(lambda: (x := load(server.url, log, "--rate", 50))["requests"] and x)
        assert queries() == closed["requests"] + opened["requests"]
    assert (closed["status"], closed["errors"]) == (0, 0)
    assert opened["requests"] + opened["errors_by_kind"].get("not sent in time", 0) == 50
    assert opened["hit_rates"]["result"] == 1 > closed["hit_rates"]["result"] > 0
    assert (tmp_path / "load.html").read_text().count("<svg") == 3


def test_open_loop_latency_counts_the_wait_for_a_slow_node(log, clock):
    """One connection takes 0.125 s for each of the requests that are due every 0.01 s."""
    with mock_node(lambda: clock.append(0.125) or 200) as url:
        outcome = load(url, log, "--rate", 100, "--connections", 1, "--duration", 2)
    assert outcome["latency_ms"]["max"] == pytest.approx(125 + 115 * 16)
    assert (outcome["requests"], outcome["errors_by_kind"]) == (17, {"not sent in time": 183})
    assert outcome["hit_rates"] == {}


@pytest.mark.parametrize(
    ("status", "kind"), [(503, "status 503"), (None, "connection lost"), (None, "timeout")]
)
def test_it_ends_by_itself_whatever_the_node_does(log, clock, status, kind):
    def answer():
        clock.append(121 if kind == "timeout" and len(clock) == 3 else 0.25)
        if kind == "timeout":
            has_ended.wait(120)
        return status

    has_ended = threading.Event()
    with mock_node(answer) as url:
        outcome = load(url, log, "--rate", 4, "--connections", 4)
        has_ended.set()
    assert (outcome["status"], outcome["throughput"]) == (1, 0)
    assert (outcome["requests"], outcome["errors_by_kind"]) == (4, {kind: 4})


def test_a_node_that_is_not_there_is_one_line(log):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        done = run("load", f"http://127.0.0.1:{unused.getsockname()[1]}", log)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "Cannot connect" in done.stderr


def test_a_run_fails_a_build_by_its_errors_or_its_p99_and_is_compared(log, clock, tmp_path):
    def one_in_four_fails():
        clock.append(0.125)
        return 200 if len(clock) % 4 else 503

    with mock_node(one_in_four_fails) as url:
        first = load(url, log, "--connections", 1)
        (baseline := tmp_path / "first.json").write_text(json.dumps(first))
        limits = (
            ("--max-errors", 0.2),
            ("--max-p99", 100),
            ("--max-p99", 130, "--baseline", baseline),
        )
        outcomes = [load(url, log, "--connections", 1, *each) for each in limits]
    assert [each["status"] for each in (first, *outcomes)] == [0, 1, 1, 0]
    assert outcomes[2]["baseline"]["failed, %"] == [25, 25]
    assert len({each["start"] for each in (first, *outcomes)}) > 1


def test_the_warm_up_is_sent_and_not_counted(log, clock):
    with mock_node(lambda: clock.append(0.125) or (503 if len(clock) <= 16 else 200)) as url:
        outcome = load(url, log, "--connections", 1, "--warmup", 2, "--start", 7)
    assert (outcome["requests"], outcome["errors"], outcome["start"], len(clock)) == (8, 0, 7, 24)


@pytest.mark.parametrize(
    "lines",
    [
        [f'{{"time": "2024-01-01T10:00:0{n}Z", "q": "w{n}"}}' for n in (0, 0, 4, 2)],
        [
            f'::1 - - [01/Jan/2024:10:00:0{n} +0100] "GET /s?q=w{n} HTTP/1.1" 200 1'
            for n in (0, 0, 4, 2)
        ],
        [f"2024-01-01 10:00:0{n} word {n}" for n in (0, 0, 4, 2)],
        ["query,timestamp", *(f"word {n},170000000{n}000" for n in (0, 0, 4, 2))],
        [f"7\tword {p}\t2006-03-01 10:00:0{n}\t\t" for p, n in enumerate((0, 0, 4, 2))],
    ],
)
def test_the_times_of_a_log(tmp_path, lines):
    (tmp_path / "log").write_text("\n".join(lines))
    assert schedule(read_logs([tmp_path / "log"]).times) == [(0, 0), (0.5, 1), (2, 3), (4, 2)]


def test_a_log_is_sent_once_at_its_own_times(log, clock, tmp_path):
    (timed := tmp_path / "timed").write_text("".join(f"10:00:0{n}.5 word\n" for n in (0, 1, 2, 4)))
    with mock_node(lambda: clock.append(0.5) or 200) as url:
        outcome = load(url, timed, "--speed", 4, "--connections", 1, "--duration", 9)
        assert "query 1 has no time" in run("load", url, log, "--speed", 1).stderr
    assert (outcome["requests"], outcome["errors_by_kind"]) == (3, {"not sent in time": 1})
    assert outcome["latency_ms"]["max"] == pytest.approx(1000)


def test_a_partial_answer_is_told_from_a_document_that_says_so():
    partial = b'{"hits":[],"took_ms":1,"partial":true}'
    whole = b'{"hits":[{"fields":{"took_ms":1,"partial":true}}],"took_ms":1}'
    connection = SearchConnection(print)
    for body in partial, whole:
        for cut in range(len(body)):
            connection.on_message_begin()
            connection.on_body(body[:cut])
            connection.on_body(body[cut:])
            assert connection.is_partial == (body is partial)
