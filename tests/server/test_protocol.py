"""HTTP as RFC 9110 and 9112 have it, against the real server."""

import gzip
import random
import socket
import tomllib
import zlib
from importlib import metadata
from pathlib import Path

import pytest
import zstandard
from packaging.requirements import Requirement

from tests.support.corpora import write
from tests.support.processes import serving
from tests.support.sockets import connect, post, responses_in, rest_of

pytestmark = pytest.mark.slow

SEARCH = b'{"q": "seed"}'
# As Java's HttpClient and `curl --http2` send it.
OFFER = (b"Connection: Upgrade, HTTP2-Settings", b"Upgrade: h2c", b"HTTP2-Settings: AAMAAABk")


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with serving(write(tmp_path_factory.mktemp("protocol"), [("first", ["seed"])])) as server:
        yield server


def exchange(server, *parts):
    with connect(server.url) as connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        for part in parts:
            connection.sendall(part)
        connection.shutdown(socket.SHUT_WR)
        return responses_in(rest_of(connection))


@pytest.mark.parametrize("size", [1, 50, 10_000])
def test_an_offer_to_upgrade_is_ignored(server, size):
    chunked = b"\r\n".join([b"POST /search HTTP/1.1", *OFFER, b"Transfer-Encoding: chunked", b""])
    requests = [
        post(b"/search", SEARCH, *OFFER),
        chunked + b"\r\n%x\r\n%s\r\n0\r\n\r\n" % (len(SEARCH), SEARCH),
        b"GET /search?q=seed HTTP/1.1\r\nConnection: upgrade\r\nUpgrade: websocket\r\n\r\n",
        post(b"/search", SEARCH),
    ]
    sent = b"".join(requests)
    answers = exchange(server, *(sent[at : at + size] for at in range(0, len(sent), size)))
    assert [(status, body["total"]) for status, body in answers] == [(200, 1)] * 4


@pytest.mark.parametrize(
    ("following", "statuses"),
    [
        (b"NOT HTTP\r\n\r\n", [400]),
        (b"CONNECT a:1 HTTP/1.1\r\n\r\n", [400]),
        (b"GET / HTTP/1.1\r\nX: %s\r\n\r\n" % (b"a" * 66_000), [431]),
        (b"POST /documents HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\nzz\r\n", [400]),
        (post(b"/documents", b'{"id": "cut"}')[:-3], [400]),
        (b"GET /healthz HTTP/1.1\r\n\r\n" * 300, [200] * 256 + [503]),
        (b"", []),
    ],
    ids=["junk", "tunnel", "long head", "bad chunk", "cut body", "too many", "nothing"],
)
def test_a_write_is_answered_before_whatever_follows_it(server, following, statuses):
    (status, body), *others = exchange(server, post(b"/documents", b'{"id": "a"}') + following)
    assert (status, body["indexed"], [status for status, _ in others]) == (200, 1, statuses)


@pytest.mark.parametrize(
    "path",
    ["/", "/search?q=seed", "/search", "/metrics", "/stats", "/documents/first", "/documents/none"],
)
def test_head_is_get_without_the_body(server, path):
    got, head = server.client.get(path), server.client.head(path)
    assert (head.status_code, head.content) == (got.status_code, b"")
    assert (head.headers["content-type"], int(head.headers["content-length"]) > 0) == (
        got.headers["content-type"],
        True,
    )


@pytest.mark.parametrize(
    ("path", "allowed"),
    [
        ("/search", "GET, HEAD, POST"),
        ("/documents", "DELETE, GET, HEAD, POST"),
        ("/documents/a", "DELETE, GET, HEAD, PATCH, PUT"),
        ("/caches", "DELETE, PATCH"),
    ],
)
def test_a_405_lists_all_that_is_allowed(server, path, allowed):
    response = server.client.request("TRACE", path)
    assert (response.status_code, response.headers["allow"]) == (405, allowed)


CODINGS = {
    "gzip": gzip.compress,
    "deflate": zlib.compress,
    "zstd": zstandard.compress,
    "identity": bytes,
    "deflate, GZIP": lambda body: gzip.compress(zlib.compress(body)),
}


@pytest.mark.parametrize("coding", CODINGS)
def test_a_body_with_a_content_encoding(server, coding):
    def sent(path, body):
        content, headers = CODINGS[coding](body), {"Content-Encoding": coding}
        return server.client.post(path, content=content, headers=headers).json()

    assert sent("/search", SEARCH)["total"] == sent("/search/batch", b"[%s]" % SEARCH)[0]["total"]
    assert sent("/documents", b'{"id": "b"}')["indexed"] == 1
    assert "1,048,576" in sent("/search", b" " * (2 << 20))["error"]["message"]


@pytest.mark.parametrize("path", ["/search", "/documents"])
def test_a_content_encoding_that_is_unknown_or_untrue(server, path):
    unknown = server.client.post(path, content=SEARCH, headers={"Content-Encoding": "br"})
    assert (unknown.status_code, unknown.headers["accept-encoding"]) == (415, "gzip, deflate, zstd")
    untrue = server.client.post(path, content=SEARCH, headers={"Content-Encoding": "gzip"})
    assert (untrue.status_code, "is not in gzip" in untrue.text) == (400, True)


def test_uvicorn_is_held_to_the_minor_release_that_is_tested():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    allowed = {r.name: r.specifier for r in map(Requirement, project["dependencies"])}["uvicorn"]
    major, minor = map(int, metadata.version("uvicorn").split(".")[:2])
    assert [f"{major}.{minor + step}.0" in allowed for step in (-1, 0, 1)] == [False, True, False]


def test_a_search_in_one_read_gets_the_response_of_one_that_goes_through_the_parser(tmp_path):
    """A tab in a header's value is legal, and keeps a request off the short way."""
    rng = random.Random(0)
    queries = [b"q=seed", b"q=seed&snippets=1&k=1", b"k=x", b"q=%22", b"q=a#b", b"", b"explain=1"]
    keys = [b"Bearer key", b"bearer  key", b"Bearer key ", b"Bearer wrong", b""]
    others = [b"Host: a", b"Connection: keep-alive", b"connection: Close", b"Content-Length: 0"]
    others += [b"Proxy-Connection: close", b"X-Authorization: Bearer key", b"Bad Name: 1", b"A:"]

    def response(query, headers):
        request = b"\r\n".join([b"GET /search?cache=0&%s HTTP/1.1" % query, *headers, b"", b""])
        with connect(server.url) as connection:
            connection.sendall(request)
            connection.shutdown(socket.SHUT_WR)
            received = rest_of(connection)
        ((status, body),) = responses_in(received)
        lines = received.partition(b"\r\n\r\n")[0].split(b"\r\n")
        # The end of the stream may be seen before the answer, which then says that it closes.
        varying = (b"date", b"content-length", b"connection", b"x-request-id")
        kept = sorted(line for line in lines if not line.startswith(varying))
        return status, kept, body | {"took_ms": 0, "explain": "explain" in body}

    index, statuses = write(tmp_path, [("first", ["seed"])]), set()
    with serving(index, env={"SEARCHNODE_SEARCH_KEY": "key"}) as server:
        for _ in range(300):
            headers = [b"Authorization: " + key for key in rng.choices(keys, k=rng.randrange(3))]
            headers += rng.sample(others, rng.randrange(3))
            rng.shuffle(headers)
            short = response(query := rng.choice(queries), headers)
            assert short == response(query, [*headers, b"X: a\tb"]), (query, headers)
            statuses.add(short[0])
    assert statuses == {200, 400, 401}
