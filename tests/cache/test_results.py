"""The result cache: shared, guarded against one-off queries, and never stale."""

import json
import random
import shutil
from contextlib import ExitStack

import pytest

from searchnode import IndexWriter, Node
from searchnode.cache.settings import RESULT_POLICIES
from searchnode.index import upkeep
from searchnode.node import Hosting
from searchnode.request import Search
from searchnode.store.memory import memory_to_share
from tests.support.corpora import WORDS, random_query, seeded_queries
from tests.support.oracle import page_of


def level(node):
    return node.stats()["levels"]["result"]


def is_hit(node, q, **parameters):
    return node.respond(Search(q, fields=[], **parameters))[1]


@pytest.fixture
def workers(index, tmp_path):
    hosting = Hosting(workers=4, metrics_folder=tmp_path)
    with memory_to_share(tmp_path), ExitStack() as stack:
        yield [stack.enter_context(Node(index, hosting=hosting)) for _ in range(4)]


def test_four_workers_have_the_hits_of_one(workers, shared_index):
    rng, log = random.Random(0), seeded_queries(1, 1000)
    with Node(shared_index) as alone:
        assert [is_hit(rng.choice(workers), q) for q in log] == [is_hit(alone, q) for q in log]
        assert level(alone)["hits"] > 50
        for name in ("hits", "writes", "bytes", "capacity_bytes"):
            assert level(workers[0])[name] == level(alone)[name]


def test_a_worker_takes_no_answer_of_another_generation(workers, index):
    first, second, *_ = workers
    before = first.search("w1 w2", count=True).total
    with IndexWriter(index) as writer:
        writer.add({"id": "new", "text": "w1 w2"})
    assert second.search("w1 w2", count=True).total == before + 1
    assert first.search("w1 w2", count=True).total == before + 1


@pytest.mark.parametrize("policy", RESULT_POLICIES)
def test_queries_that_come_once_push_out_none_that_came_again(shared_index, policy):
    popular = [f"w{n}" for n in range(20)]
    with Node(shared_index, result_cache="20KB", result_policy=policy) as node:
        for q in popular * 2:
            node.search(q)
        for a in WORDS[20:70]:
            for b in WORDS[70:110]:
                node.search(f"{a} {b}")
        assert all(is_hit(node, q) for q in popular)
        assert level(node)["evictions"] + level(node)["rejections"] > 1500
        assert [is_hit(node, "w299") for _ in range(3)][2]


@pytest.mark.parametrize("policy", RESULT_POLICIES)
def test_a_response_of_half_the_cache_pushes_nothing_out(shared_index, policy):
    large = Search("w1", k=20)
    with Node(shared_index) as node:
        size = len(node.respond(large)[0])
    with Node(shared_index, result_cache=2 * size, result_policy=policy) as node:
        popular = [f"w{n}" for n in range(20, 20 + size // 200)]
        for q in popular * 2:
            node.search(q)
        assert [node.respond(large)[1] for _ in range(3)] == [False, True, True]
        assert level(node)["evictions"] == 0 < len(popular)


def test_where_no_query_returns_a_cheap_one_is_stored_only_when_it_does(shared_index):
    with Node(shared_index) as node:
        assert [is_hit(node, "absent") for _ in range(2)] == [False, True]
        for number in range(10_000):
            node.search(f"absent{number}")
        assert level(node)["writes"] < 2000
        assert [is_hit(node, "missing") for _ in range(3)] == [False, False, True]


def test_only_someone_who_turns_the_page_gets_further_ones(shared_index):
    with Node(shared_index) as node:
        pages = [is_hit(node, "w1", offset=offset) for offset in (0, 10, 20, 30, 40, 0)]
    assert pages == [False, False, True, True, False, True]


def test_it_holds_snippets(shared_index, monkeypatch):
    asked = [{}, {"offset": 3}, {"k": 4}, {"fields": ["id"]}, {"q": "w2 w5"}, {"snippets": False}]
    asked += [{"highlight": "text"}, {"highlight": "id"}]

    def hits(node, **more):
        searches = [Search(**{"q": "w5 w9", "snippets": True} | each | more) for each in asked]
        return [json.loads(node.respond(search)[0])["hits"] for search in searches]

    with Node(shared_index) as node:
        expected = hits(node, cache=False)
        assert [hits(node), hits(node)] == [expected, expected]
        monkeypatch.delattr(type(node.snapshot()), "spans")
        assert hits(node) == expected
    assert "<mark>w5</mark>" in expected[0][0]["snippet"]


def test_a_match_that_was_deleted_is_found_once_a_restore_brings_it_back(index, tmp_path):
    with IndexWriter(index) as writer:
        writer.add({"id": "only", "text": "rare words"})
        writer.add({"id": "other", "text": "rare"})
    upkeep.backup(index, tmp_path / "backup")
    with IndexWriter(index) as writer:
        writer.delete("only")
    queries = ["rare words", '"rare words"', "words", "words OR absent", "words -absent"]
    with Node(index) as node:
        assert [node.search(q).total for q in queries] == [0] * 5
        shutil.rmtree(index)
        (tmp_path / "backup").rename(index)
        node.seconds_until_all_follow()
        assert [node.search(q).total for q in queries] == [1] * 5


@pytest.mark.in_memory
@pytest.mark.parametrize("seed", range(3))
def test_commits_between_repeats_change_no_answer(index, seed):
    rng = random.Random(seed)
    queries = [" ".join(random_query(rng) + rng.sample(WORDS[150:], 2)) for _ in range(25)]
    with Node(index) as node:
        for _ in range(15):
            with IndexWriter(index) as writer:
                writer.add({"id": f"new {rng.randrange(8)}", "text": rng.choice(queries)})
                writer.delete(rng.randrange(6000))
            for q in rng.sample(queries, 15):
                assert page_of(node.search(q)) == page_of(node.search(q, cache=False))
        assert level(node)["writes"] > level(node)["hits"] == 0
