"""The projection cache with its real builder process."""

import gc
import os
import random
import shutil

import pytest

from searchnode import IndexWriter, Node
from searchnode.cache.projections import store
from searchnode.node import Hosting
from tests.support.corpora import seeded_queries
from tests.support.oracle import page_of
from tests.support.processes import eventually, halt

SETTINGS = {"result_cache": 0, "projection_benefit": "scan", "projection_cache": "1MB"}
QUERIES = seeded_queries(5, 150)


def level(node):
    return node.stats()["levels"]["projection"]


def hits_in_one_pass(node):
    before = level(node)["hits"]
    for query in QUERIES:
        assert page_of(node.search(query)) == page_of(node.search(query, cache=False))
    return level(node)["hits"] - before


def warm(node):
    eventually(lambda: hits_in_one_pass(node) > 30)


def builder_of(node):
    return node.projections._process


def test_projections_outlive_a_restart_and_an_update(index):
    with Node(index, **SETTINGS) as node:
        warm(node)
        assert level(node)["writes"] > 0
        builder = builder_of(node)
    assert builder.returncode == 0
    with IndexWriter(index) as writer:
        writer.add({"id": "new", "text": "w0 w1 w2 w3"})
        for number in range(0, 6000, 7):
            writer.delete(number)
    with Node(index, **SETTINGS) as node:
        eventually(lambda: level(node)["bytes"])
        assert level(node)["writes"] == 0
        assert hits_in_one_pass(node) > 30


def test_a_merge_drops_the_projections_of_its_segments(index):
    with Node(index, **SETTINGS) as node:
        warm(node)
        with IndexWriter(index) as writer:
            writer.delete("5")
            writer.optimize()
        eventually(lambda: level(node)["bytes"] == 0)
        warm(node)


def test_two_nodes_share_one_builder_and_one_takes_over(index):
    with Node(index, **SETTINGS) as first, Node(index, **SETTINGS) as second:
        warm(second)
        assert builder_of(second) is None
        first.close()
        eventually(lambda: level(second)["bytes"] and builder_of(second))
        assert hits_in_one_pass(second) > 30


def test_a_killed_builder_is_replaced(index):
    with Node(index, **SETTINGS) as node:
        warm(node)
        killed = builder_of(node)
        halt(killed.pid)
        eventually(lambda: hits_in_one_pass(node) > 30 and builder_of(node) is not killed)


def test_clearing_empties_every_level(index):
    with Node(index, projection_benefit="scan", projection_policy="landlord-basic") as node:
        eventually(lambda: node.projections.fill or not node.stats())
        warm_once = [node.search(query) for query in QUERIES]
        eventually(lambda: all(level["bytes"] for level in node.stats()["levels"].values()))
        node.clear_caches()
        assert [level["bytes"] for level in node.stats()["levels"].values()] == [0, 0, 0]
        assert [page_of(node.search(query)) for query in QUERIES] == list(map(page_of, warm_once))


def scramble(path, rng):
    content = bytearray(path.read_bytes())
    for _ in range(200):
        content[rng.randrange(8192, len(content))] = rng.randrange(256)
    path.write_bytes(content)


def zero_pages(path, rng):
    path.write_bytes(path.read_bytes()[:8192].ljust(path.stat().st_size, b"\0"))


@pytest.mark.parametrize(
    "harm",
    [
        scramble,
        zero_pages,
        lambda path, rng: os.truncate(path, path.stat().st_size // 2),
        lambda path, rng: path.write_bytes(rng.randbytes(50_000)),
        lambda path, rng: shutil.rmtree(path.parent),
    ],
    ids=["scrambled", "zeroed", "cut", "garbage", "removed"],
)
@pytest.mark.slow
def test_a_damaged_store_costs_only_speed(index, harm):
    with Node(index, **SETTINGS) as node:
        warm(node)
    harm(next(index.glob("cache/*.projections")), random.Random(1))
    with Node(index, **SETTINGS) as node:
        warm(node)


def test_a_node_searches_where_no_cache_can_be_made(index):
    (index / "cache").write_text("in the way")
    with Node(index, **SETTINGS) as node:
        assert hits_in_one_pass(node) == 0


def private_node(index, **settings):
    hosting = Hosting(private_folder=index.parent / "cache")
    return Node(index, hosting=hosting, **SETTINGS | settings)


def test_a_scrambled_directory_changes_no_answer(index):
    """Each projection's number is swapped for another's, or for one that does not exist."""
    with private_node(index, projection_policy="landlord-basic") as node:
        hits_in_one_pass(node)
        node.projections.builder.step()
        directory, rng = node.projections._directory, random.Random(1)
        for entry in node.projections.builder._entries.values():
            directory.add(
                entry.segment, entry.term, entry.partner, rng.randrange(2), rng.randint(1, 900)
            )
        assert hits_in_one_pass(node) < 5


def test_a_store_of_another_layout_is_dropped(index, monkeypatch):
    def stored_at_start():
        gc.collect()  # The last node would keep the store open, with its seed.
        with private_node(index, projection_policy="landlord-basic") as node:
            stored = level(node)["bytes"]
            hits_in_one_pass(node)
            node.projections.builder.step()
            node.projections.builder.rest()

        return stored > 0

    assert [stored_at_start(), stored_at_start()] == [False, True]
    monkeypatch.setattr(store, "LAYOUT", store.LAYOUT + 1)
    assert [stored_at_start(), stored_at_start()] == [False, True]


def test_a_block_that_has_moved_in_the_store_is_found_again(index):
    """LMDB copies a page to change it, and gives the old one to other blocks."""
    with private_node(index, projection_policy="landlord-basic", block_cache=0) as node:
        hits_in_one_pass(node)
        node.projections.builder.step()
        hits = hits_in_one_pass(node)
        for query in seeded_queries(6, 100):
            node.search(query)
            node.projections.builder.step()
        assert hits_in_one_pass(node) >= hits > 30


@pytest.mark.parametrize(
    ("policy", "writes"),
    [("landlord-basic", [2, 2]), ("landlord-second", [0, 2]), ("landlord", [0, 1])],
)
def test_admission(index, policy, writes):
    """Projecting the rare word onto the commonest saves almost nothing, and costs its size."""
    with private_node(index, projection_policy=policy) as node:
        seen = []
        for _ in writes:
            node.search("w0 w290")
            node.projections.builder.step()
            seen.append(level(node)["writes"])
    assert seen == writes
