"""One deadline covers all that a request does, and a response is whole or refused beforehand.

Nothing here is timed. A request that would take minutes must come back marked as partial.
"""

import json
import os
import random
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial

import pytest

from searchnode import IndexWriter, Node
from searchnode.cache.settings import CacheSettings
from searchnode.request import Search
from searchnode.server.access import Access
from searchnode.service.interface import Limits
from searchnode.service.node_service import NodeService
from tests.support.corpora import write
from tests.support.processes import descendants, eventually, serving, serving_here
from tests.support.sockets import connect, post, responses_in, rest_of

pytestmark = pytest.mark.slow

TERMS = [f"t{number}" for number in range(1000)]
PHRASE = f'"{"drum " * 999}end"'
WIDE = {"q": " ".join(TERMS), "mode": "any", "k": 10_000}


@pytest.fixture(scope="module")
def heavy(tmp_path_factory):
    rng, directory = random.Random(1), tmp_path_factory.mktemp("heavy")
    with IndexWriter(directory, numbers=["n"]) as writer:
        for number in range(10_000):
            writer.add({"id": number, "n": number, "text": " ".join(rng.choices(TERMS, k=200))})
        for number in range(12):
            writer.add({"id": f"drum {number}", "text": "end " + "drum " * 400_000})
        writer.add({"id": "deep", "text": "deep", "parts": [{"a": 1}] * 1_000_000})
    return directory


def here(index, deadline=5):
    open_service = partial(NodeService.open, index, CacheSettings(projection_cache=0), None)
    return serving_here(open_service, Limits(deadline, 64), Access(b"", b"", True))


@pytest.fixture
def has_started():
    """Whether there is a thread of some name, and not one that an earlier test has left."""
    earlier = set(threading.enumerate())
    return lambda name: any(t.name.startswith(name) for t in set(threading.enumerate()) - earlier)


@pytest.mark.parametrize("annotation", ["explain", "snippets"])
def test_annotating_a_cached_answer_stops_at_the_deadline(heavy, annotation):
    with Node(heavy, projection_cache=0) as node:
        whole = node.search(**WIDE, fields=[])
        node._engine.deadline = 1e-9
        cut = node.search(**WIDE, fields=[], **{annotation: True})
    assert [hit.id for hit in cut.hits] == [hit.id for hit in whole.hits]
    assert (cut.partial, bool(cut.hits[-1].explain)) == (True, False)
    assert not any("<mark>" in (hit.snippet or "") for hit in cut.hits)


@pytest.mark.parametrize("q", [PHRASE, f"end -{PHRASE.replace('end', 'drum')}"], ids=["in", "not"])
def test_a_phrase_stops_within_a_document_and_takes_no_match_for_granted(heavy, q):
    with Node(heavy, deadline=0.01) as node:
        result = node.search(q, fields=[])
    assert (result.partial, result.hits) == (True, [])


def test_a_page_that_is_cut_short_is_the_start_of_the_whole_one(heavy):
    with Node(heavy, deadline=0.05) as node:
        cut = node.search("t1 OR deep", 10_000, fields=["parts.a", "n"], sort="n")
    numbers = [hit.fields["n"] for hit in cut.hits]
    assert (cut.partial, numbers) == (True, sorted(numbers))


def test_the_work_for_a_hit_does_not_grow_with_the_names_in_fields(heavy):
    class Name(str):
        uses = 0

        def __hash__(self):
            Name.uses += 1
            return super().__hash__()

    with Node(heavy) as node:
        hits = node.search("t1", 500, fields=[*map(Name, range(2000)), "n"]).hits
    assert (len(hits), list(hits[0].fields), Name.uses < 10 * 2000) == (500, ["n"], True)


@pytest.mark.parametrize(
    ("q", "fields"),
    [
        (PHRASE, []),
        ('"' + "drum " * 150 + 'end"', []),
        ("é " * 40_000, []),
        ("t1", list(map(str, range(5000)))),
    ],
    ids=["long phrase", "short phrase", "long text", "many fields"],
)
def test_what_may_be_slow_is_not_done_on_the_event_loop(heavy, q, fields):
    with Node(heavy) as node:
        assert node.respond_inline(Search(q, fields=fields)) is None


def test_a_batch_has_one_deadline(heavy):
    with here(heavy, deadline=0.2) as (_, client, _):
        first, second = client.post("/search/batch", json=[{"q": PHRASE}, {"q": "t1"}]).json()
    assert (first["partial"], second["error"]["code"]) == (True, "batch_too_slow")


def test_a_stop_cuts_short_what_has_no_deadline_and_probes_are_answered_until_then(
    heavy, monkeypatch, has_started
):
    monkeypatch.setattr("searchnode.server.worker.LONGEST_SEARCH_IN_DRAIN", 0.01, raising=False)
    with here(heavy, deadline=0) as (_, client, server), ThreadPoolExecutor(1) as thread:
        slow = thread.submit(client.post, "/search", json={"q": PHRASE, "fields": []})
        eventually(lambda: has_started("searches"))
        assert (client.get("/search?q=t1").status_code, slow.done()) == (200, False)
        server.should_exit = True
        assert slow.result().json()["partial"]


def test_a_write_that_waits_for_the_lock_does_not_hold_up_a_stop(tmp_path, monkeypatch):
    monkeypatch.setattr("searchnode.server.worker.LONGEST_DRAIN", 0.2)
    index = write(tmp_path, [("a", [])])
    with IndexWriter(index), here(index) as (url, _, server), connect(url) as connection:
        connection.sendall(post(b"/documents", b'{"id": "b"}'))
        eventually(lambda: "writer_process" in str(descendants(os.getpid())))
        server.should_exit = True
        ((status, body),) = responses_in(rest_of(connection))
    assert (status, body["error"]["code"]) == (503, "stopping")


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    directory = tmp_path_factory.mktemp("large")
    with IndexWriter(directory) as writer:
        for id in range(5):
            writer.add_json(b'{"id":%d,"text":"big%s"}' % (id, b" " * (30 << 20)))
        writer.add_json(b'{"id":"medium","text":"medium%s"}' % (b" " * (2 << 20)))
    return directory


def test_a_large_page_is_whole_or_refused_beforehand_and_crowds_out_no_other(large):
    with serving(large) as server, ExitStack() as stack:
        readers = [stack.enter_context(connect(server.url)) for _ in range(3)]
        for reader in readers:
            reader.sendall(b"GET /search?q=big HTTP/1.1\r\nConnection: close\r\n\r\n")
            assert reader.recv(1) == b"H"
        assert len(server.client.get("/search?q=medium").content) > 2 << 20
        (status, page), *others = (responses_in(b"H" + rest_of(each))[0] for each in readers)
        sizes = [len(hit["fields"]["text"]) >> 20 for hit in page["hits"]]
        assert (status, sizes, [status for status, _ in others]) == (200, [30] * 5, [503, 503])
        assert len(server.client.get("/search?q=big").content) > 150 << 20


def test_a_client_that_keeps_reading_is_never_cut_off(large, monkeypatch):
    monkeypatch.setattr("searchnode.server.protocol.PATIENCE", 0.4)
    with here(large) as (url, _, _), connect(url) as reader:
        reader.sendall(b"GET /documents/0 HTTP/1.1\r\nConnection: close\r\n\r\n")
        stream, received = reader.makefile("rb"), bytearray()
        while part := stream.read(1 << 20):
            received += part
            threading.Event().wait(0.05)
    assert len(json.loads(received.partition(b"\r\n\r\n")[2])["text"]) > 30 << 20
