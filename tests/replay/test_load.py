import json
import socket
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.support.corpora import seeded_queries
from tests.support.processes import run, serving


@pytest.fixture
def log(tmp_path):
    path = tmp_path / "log.txt"
    path.write_text("\n".join(seeded_queries(1, 50)))
    return path


def load(url, log, *options):
    done = run("load", url, log, "--json", "--duration", 1, *options)
    return json.loads(done.stdout) | {"status": done.returncode}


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
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"127.0.0.1:{server.server_port}"
        server.shutdown()


def test_both_loops_count_what_the_node_counts(shared_index, log, tmp_path):
    with serving(shared_index) as server:
        closed = load(server.url, log, "--report", tmp_path / "load.html")
        opened = load(server.url, log, "--rate", 50)
        assert (
            server.client.get("/stats").json()["queries"] == closed["requests"] + opened["requests"]
        )
    assert (closed["status"], closed["errors"]) == (0, 0)
    assert opened["requests"] + opened["errors_by_kind"].get("not sent in time", 0) == 50
    assert opened["hit_rates"]["result"] == 1 > closed["hit_rates"]["result"] > 0
    assert (tmp_path / "load.html").read_text().count("<svg") == 3


def test_open_loop_latency_counts_the_wait_for_a_slow_node(log):
    """One connection takes 0.1 s for each of the requests that are due every 0.01 s."""
    with mock_node(lambda: time.sleep(0.1) or 200) as url:
        outcome = load(url, log, "--rate", 100, "--connections", 1, "--duration", 2)
    assert outcome["latency_ms"]["max"] >= 100 + 90 * (outcome["requests"] - 1)
    assert outcome["errors_by_kind"] == {"not sent in time": 200 - outcome["requests"]}
    assert outcome["hit_rates"] == {}


@pytest.mark.parametrize(
    ("answer", "kind"),
    [
        (lambda: 503, "status 503"),
        (lambda: None, "connection lost"),
        (lambda: time.sleep(5), "timeout"),
    ],
)
def test_it_ends_by_itself_whatever_the_node_does(log, answer, kind):
    with mock_node(answer) as url:
        outcome = load(url, log, "--rate", 4, "--connections", 4, "--timeout", 1)
    assert (outcome["status"], outcome["throughput"]) == (1, 0)
    assert outcome["errors_by_kind"][kind] == outcome["requests"] > 0


def test_a_node_that_is_not_there_is_one_line(log):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        done = run("load", f"http://127.0.0.1:{unused.getsockname()[1]}", log)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "Cannot connect" in done.stderr
