"""The oracle's answers in any memory, by either way of reading."""

import json
import random
import shutil
from base64 import b64encode
from concurrent.futures import ThreadPoolExecutor

import pytest
from searchnode.native.search.executor import set_held_bytes

from searchnode import IndexWriter, Node
from searchnode.cache.settings import BLOCK_POLICIES
from searchnode.node import Hosting
from searchnode.request import Search
from searchnode.store import page_cache, pages
from tests.support.budgets import cases, corpus, disk_reads, tight_node, write_corpus
from tests.support.corpora import TINY, seeded_queries, write
from tests.support.oracle import page_of


def check(node, seed, count):
    rng, (documents, dead) = random.Random(seed), corpus()
    ids = [*documents, "absent"]
    for case in rng.choices(cases(), k=count):
        case.check(node)
        id = rng.choice(ids)
        assert node.document(id) == (None if id in dead else documents.get(id))


@pytest.mark.parametrize("size", [0, 1, 2000, "9KB", "70KB", "auto"])
def test_with_a_block_cache_of_any_size(corpus_index, size):
    with tight_node(corpus_index, block_cache=size) as node:
        check(node, size, 40)
        stats = node.stats()
    assert disk_reads(stats)
    assert stats["levels"]["block"]["bytes"] <= node.shares.block
    assert sum(stats["memory"].values()) <= stats["memory_budget_bytes"]


@pytest.mark.parametrize("policy", BLOCK_POLICIES)
@pytest.mark.parametrize("is_direct", [True, False], ids=["direct", "page cache"])
def test_threads_evict_what_others_are_reading(corpus_indexes, policy, is_direct):
    settings = {"block_policy": policy, "block_cache": "40KB", "result_cache": 0}
    open_node = tight_node if is_direct else Node
    with open_node(corpus_indexes["tiny"], **settings) as node, ThreadPoolExecutor(4) as threads:
        list(threads.map(lambda seed: check(node, f"{policy} {seed}", 12), range(4)))
        level = node.stats()["levels"]["block"]
    assert node.shares.is_direct == is_direct
    assert level["hits"]
    assert level["evictions"]


def test_the_cache_is_cleared_and_resized_under_searches(corpus_indexes):
    with (
        tight_node(corpus_indexes["tiny"], result_cache=0) as node,
        ThreadPoolExecutor(2) as threads,
    ):
        rng, searches = random.Random(0), [threads.submit(check, node, n, 50) for n in range(2)]
        while not all(each.done() for each in searches):
            node._blocks.set_capacity(rng.choice([0, 5000, 60_000, 1 << 20]))
            check(node, rng.random(), 1)
            if rng.random() < 0.3:
                node._blocks.clear()
        for each in searches:
            each.result()


@pytest.mark.parametrize("policy", BLOCK_POLICIES)
def test_a_slow_query_does_not_empty_the_cache(corpus_indexes, policy):
    """What it may be reading cannot be freed, so to evict that makes no room."""
    settings = {"block_policy": policy, "block_cache": "100KB", "result_cache": 0}
    with tight_node(corpus_indexes["tiny"], **settings) as node:

        def level_after(seed):
            check(node, seed, 12)
            return node.stats()["levels"]["block"]

        before, snapshot = level_after(0), node.snapshot()
        next(slow := snapshot.segments[0].lexicon.texts(snapshot.reader()))
        meanwhile = level_after(1)
        assert meanwhile["bytes"] > before["bytes"] * 2 // 3
        del slow
        assert level_after(2)["writes"] > meanwhile["writes"]


@pytest.mark.parametrize("policy", BLOCK_POLICIES)
def test_a_document_of_half_the_cache_pushes_nothing_out(tmp_path, policy):
    rng = random.Random(0)
    sizes = {"large": 100_000} | dict.fromkeys(map(str, range(45)), 4000)
    documents = [
        {"id": id, "text": b64encode(rng.randbytes(size)).decode()} for id, size in sizes.items()
    ]
    with IndexWriter(tmp_path) as writer:
        for document in documents:
            writer.add(document)
    with tight_node(tmp_path, block_cache="250KB", block_policy=policy) as node:
        for document in documents[1:] + documents[:1] * 3:
            assert node.document(document["id"]) == document
        level = node.stats()["levels"]["block"]
    assert (level["evictions"], level["rejections"]) == (0, 3)


def test_a_search_that_goes_on_from_an_inline_attempt_counts_as_one(corpus_indexes, tmp_path):
    settings = {"block_cache": "2MB", "result_cache": 0}
    settings |= {"projection_cache": "200KB", "projection_benefit": "scan"}
    searches, runs = [Search(**case.parameters) for case in cases()[:50]], []
    for is_inline in (False, True):
        hosting = Hosting(private_folder=tmp_path / str(is_inline))
        with tight_node(corpus_indexes["tiny"], hosting, **settings) as node:
            for case, search in zip(cases(), searches, strict=False):
                answer = is_inline and node.respond_inline(search)
                body, _ = answer or node.respond(search, None, node.take_attempt(search))
                assert [hit["fields"] for hit in json.loads(body)["hits"]] == case.documents
            stats = node.stats()
        counts = {name: (each["hits"], each["misses"]) for name, each in stats["levels"].items()}
        runs.append((counts, stats["queries"], stats["postings_decoded"], disk_reads(stats)))
    assert runs[0] == runs[1]


def test_attempts_do_not_hasten_the_balancing(corpus_indexes):
    searches = [Search(**case.parameters) for case in cases()[:20]]
    with tight_node(corpus_indexes["tiny"], result_cache="100KB") as node:
        given_up = [
            node.respond(search, None, node.take_attempt(search))
            for search in searches
            if not node.respond_inline(search)
        ]
        assert given_up
        assert node._results.take_lookups(1) == len(searches)


def test_projections_are_read_directly_too(corpus_index, tmp_path):
    settings = {"projection_policy": "landlord-basic", "projection_benefit": "scan"}
    settings |= {"projection_cache": "200KB", "block_cache": "9KB", "result_cache": 0}
    with tight_node(corpus_index, Hosting(private_folder=tmp_path), **settings) as node:
        for case in cases()[:30] * 2:
            case.check(node)
            node.do_chores()
        stats = node.stats()
    assert stats["levels"]["projection"]["hits"]
    assert stats["disk"]["projections"]["reads"]


def test_a_query_that_lets_go_of_its_lists_reads_them_again(tmp_path, documents):
    index, runs = write(tmp_path, documents, **TINY), []
    queries = [*seeded_queries(3, 30), '"w0 w1" w2', "w0 w1 -w2", "w0 OR w9 w1", "w0 w1", "w0 w12"]
    searches = [(q, mode) for q in queries for mode in ("all", "any")]
    for held in (1 << 20, 0):
        former = set_held_bytes(held)
        try:
            with tight_node(index, block_cache="4KB", result_cache=0) as node:
                found = [
                    node.search(q, mode=mode, count=True, explain=True) for q, mode in searches
                ]
        finally:
            set_held_bytes(former)
        runs.append((list(map(page_of, found)), sum(r.explain["blocks_read"] for r in found)))
    assert runs[1][0] == runs[0][0]
    assert runs[1][1] > 1.2 * runs[0][1]


def test_a_file_system_without_direct_reads(corpus_index, tmp_path, monkeypatch):
    for module in (pages, page_cache):
        monkeypatch.setattr(module, "open_direct", lambda file: -1)
    index = shutil.copytree(corpus_index, tmp_path / "index")
    with tight_node(index, block_cache="9KB") as node:
        assert {each.file.direct_descriptor for each in node.snapshot().segments} == {-1}
        check(node, 1, 40)
        assert disk_reads(node.stats())


@pytest.mark.parametrize(("page_size", "value_pages", "shape"), [(60, 70, TINY), (2044, 2, {})])
def test_every_part_crosses_pages_and_values(tmp_path, monkeypatch, page_size, value_pages, shape):
    monkeypatch.setattr(pages, "PAGE_SIZE", page_size)
    monkeypatch.setattr(pages, "VALUE_PAGES", value_pages)
    index = write_corpus(tmp_path, **shape)
    with tight_node(index, block_cache="20KB") as direct, Node(index, block_cache=0) as plain:
        check(direct, 2, 30)
        check(plain, 3, 30)


def test_a_merge_beyond_its_memory_gives_what_one_within_it_does(corpus_index, tmp_path):
    answers = []
    for memory in ("50KB", "1GB"):
        with IndexWriter(shutil.copytree(corpus_index, tmp_path / memory), memory=memory) as writer:
            writer.optimize()
        with Node(tmp_path / memory) as node:
            results = [node.search(**case.parameters) for case in cases()]
        answers.append([(each.hits, each.total, each.facets) for each in results])
    assert answers[0] == answers[1]
