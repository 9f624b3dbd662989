import gzip
from concurrent.futures import ThreadPoolExecutor

import pytest

from searchnode import IndexWriter
from searchnode.server.access import Access
from searchnode.server.errors import HttpError
from tests.support.corpora import write
from tests.support.processes import run, serving

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def directory(tmp_path_factory):
    return write(tmp_path_factory.mktemp("writes"), [("first", ["seed"])])


@pytest.fixture(scope="module")
def server(directory):
    with serving(directory, "--workers", 2) as server:
        yield server


def found(server, q):
    """By several connections, and so by both workers, from their caches too."""
    answers = {
        tuple(hit["id"] for hit in server.get_anew("/search", q=q, k=100).json()["hits"])
        for _ in range(8)
    }
    (ids,) = answers
    return list(ids)


def test_every_worker_sees_each_write_at_once(server, directory):
    assert found(server, "plum") == []
    added = server.client.post("/documents", json={"id": "a/b", "text": "plum"}).json()
    assert (added["indexed"], added["replaced"], found(server, "plum")) == (1, 0, ["a/b"])
    added = server.client.post("/documents", json=[{"id": "a/b", "text": "pear"}]).json()
    assert (added["replaced"], found(server, "plum"), found(server, "pear")) == (1, [], ["a/b"])
    assert server.client.delete("/documents/a/b").json()["deleted"] == 1
    assert (found(server, "pear"), server.client.delete("/documents/a/b").status_code) == ([], 404)

    write(directory, [("c", ["plum"])])
    assert found(server, "plum") == ["c"]
    assert run("delete", directory, "c").returncode == 0
    assert found(server, "plum") == []


@pytest.mark.parametrize(
    ("word", "url", "content_type", "body"),
    [
        ("fig", "", "application/x-www-form-urlencoded", b'{"id":1,"t":"fig"}\n{"id":2,"t":"fig"}'),
        ("date", "", "text/csv", b"ID;t\r\n1;date\r\n2;date"),
        ("kiwi", "?columns=id,t", "text/tab-separated-values", b"1\tkiwi\n2\tkiwi"),
        (
            "lime",
            "?id_field=sku",
            "",
            gzip.compress(b'[{"sku":1,"t":"lime"},{"sku":2,"t":"lime"}]'),
        ),
        ("чай", "", "text/csv; charset=windows-1251", "id,t\n1,чай\n2,чай".encode("cp1251")),
        ("nut", "?skip_bad=true", "", b'{"id":1,"t":"nut"}\nnull\n{"id":2,"t":"nut"}'),
    ],
    ids=lambda value: str(value)[:12],
)
def test_bodies(server, word, url, content_type, body):
    headers = {"Content-Type": content_type}
    server.client.post(f"/documents{url}", content=body, headers=headers).raise_for_status()
    assert found(server, word) == ["1", "2"]


@pytest.mark.parametrize(
    ("url", "body", "cause"),
    [
        ("", b'{"id":"x","t":"sloe"}\n{"id":"y",}', "line 2: Malformed JSON"),
        ("", b" ", "empty"),
        ("", b"sloe", "not JSON"),
        ("", gzip.compress(b'{"id":"x","t":"sloe"}')[:-5], "cannot be read"),
        ("?encoding=rot13", b'{"id":"x","t":"sloe"}', "no text encoding"),
        ("?mode=fast", b'{"id":"x","t":"sloe"}', "no parameter 'mode'"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_bad_body_changes_nothing(server, url, body, cause):
    response = server.client.post(f"/documents{url}", content=body)
    assert response.status_code == 400
    assert cause in response.json()["error"]["message"]
    assert found(server, "sloe") == []


def test_writes_wait_for_another_writer_while_searches_go_on(server, directory):
    def post(number):
        document = {"id": f"n{number:02}", "text": "melon"}
        return server.client.post("/documents", json=document).status_code

    with ThreadPoolExecutor(6) as threads:
        with IndexWriter(directory):
            statuses = threads.map(post, range(20))
            assert (found(server, "seed"), found(server, "melon")) == (["first"], [])
        assert set(statuses) == {200}
    assert sorted(found(server, "melon")) == [f"n{number:02}" for number in range(20)]


def test_a_page_on_another_origin_cannot_write(server):
    for origin, status in [("http://example.test", 403), ("null", 403), (server.url, 200)]:
        response = server.client.post("/documents", json={"id": "o"}, headers={"Origin": origin})
        assert response.status_code == status


def test_keys(tmp_path):
    env = {"SEARCHNODE_API_KEY": "all", "SEARCHNODE_SEARCH_KEY": "read"}
    with serving(write(tmp_path, [("a", ["word"])]), env=env) as server:

        def statuses(key):
            headers = {"Authorization": f"Bearer {key}"} if key else {}
            requests = ["GET /healthz", "GET /search?q=a", "GET /metrics", "DELETE /caches"]
            return [
                server.client.request(*r.split(), headers=headers).status_code for r in requests
            ]

        assert statuses(None) == statuses("wrong") == [200, 401, 401, 401]
        assert statuses("read") == [200, 200, 200, 403]
        assert statuses("all") == [200, 200, 200, 200]


def test_beyond_loopback_a_keyless_node_only_reads():
    access = Access(b"", b"", is_local=False)
    access.check({"method": "POST", "path": "/search", "headers": []})
    with pytest.raises(HttpError, match="SEARCHNODE_API_KEY"):
        access.check({"method": "POST", "path": "/documents", "headers": []})


def test_messages_name_parameters_not_flags(server):
    message = server.client.post("/documents", content="a;b\n1;2").json()["error"]["message"]
    assert ("The parameter format" in message, "--" in message) == (True, False)
    answer = server.client.post("/documents?format=csv&header_line=1", content="a;b\n1;2").json()
    assert (answer["indexed"], "the parameter id_field" in answer["notes"][0]) == (1, True)
    assert server.client.head("/readyz").status_code == 200
