"""The projection cache."""

import os
import random
import shutil

import pytest

from searchnode import IndexWriter, Node
from searchnode.base.disks import DISKS
from searchnode.cache.projections.level import MIN_LEAD
from searchnode.node import Hosting
from tests.support.budgets import disk_reads, tight_node
from tests.support.corpora import TINY, seeded_queries, write
from tests.support.oracle import page_of
from tests.support.processes import eventually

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


def test_projections_outlive_a_restart_and_an_update(index):
    with Node(index, **SETTINGS) as node:
        warm(node)
        assert level(node)["writes"] > 0
    with IndexWriter(index) as writer:
        writer.add({"id": "new", "text": "w0 w1 w2 w3"})
        for number in range(0, 6000, 7):
            writer.delete(number)
    with Node(index, **SETTINGS) as node:
        assert level(node)["bytes"] > level(node)["writes"] == 0
        assert hits_in_one_pass(node) > 30


def test_a_merge_drops_the_projections_of_its_segments(index):
    with Node(index, **SETTINGS) as node:
        warm(node)
        with IndexWriter(index) as writer:
            writer.delete("5")
            writer.optimize()
        eventually(lambda: level(node)["bytes"] == 0)
        assert (index / "cache/projections").stat().st_size == 0
        warm(node)


def test_two_nodes_share_one_store(index):
    with Node(index, **SETTINGS) as first, Node(index, **SETTINGS | {"memory": "9MB"}) as second:
        warm(first)
        first.close()
        assert hits_in_one_pass(second) > 30


def test_the_store_shrinks_to_a_smaller_budget(index):
    store = index / "cache/projections"
    with Node(index, **SETTINGS) as node:
        warm(node)
    budget = store.stat().st_size // 2
    with Node(index, **SETTINGS | {"projection_cache": budget}) as node:
        assert 0 < level(node)["bytes"] <= store.stat().st_size <= budget
        assert hits_in_one_pass(node) > 10


def test_the_files_of_the_first_release_are_removed(index):
    (index / "cache").mkdir()
    for name in ("board", "traces", "00000000000000ff.projections"):
        (index / "cache" / name).write_bytes(bytes(9000))
    Node(index, **SETTINGS).close()
    assert {path.name for path in (index / "cache").iterdir()} == {"directory", "projections"}


def test_clearing_empties_every_level(index):
    with Node(index, projection_benefit="scan", projection_policy="landlord-basic") as node:
        warm_once = [node.search(query) for query in QUERIES]
        eventually(lambda: all(level["bytes"] for level in node.stats()["levels"].values()))
        node.clear_caches()
        assert [level["bytes"] for level in node.stats()["levels"].values()] == [0, 0, 0]
        assert [page_of(node.search(query)) for query in QUERIES] == list(map(page_of, warm_once))


def scramble(path, rng):
    content = bytearray(path.read_bytes())
    for _ in range(200):
        content[rng.randrange(len(content))] = rng.randrange(256)
    path.write_bytes(content)


def zero_pages(path, rng):
    path.write_bytes(path.read_bytes()[:200].ljust(path.stat().st_size, b"\0"))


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
@pytest.mark.parametrize("name", ["projections", "directory"])
@pytest.mark.slow
def test_a_damaged_store_costs_only_speed(index, harm, name):
    with Node(index, **SETTINGS) as node:
        warm(node)
    harm(index / "cache" / name, random.Random(1))
    with Node(index, **SETTINGS) as node:
        warm(node)


def test_a_node_searches_where_no_cache_can_be_made(index):
    (index / "cache").write_text("in the way")
    with Node(index, **SETTINGS) as node:
        assert hits_in_one_pass(node) == 0
        assert "cache: File exists" in node.stats()["projection_fault"]


def private_node(index, **settings):
    hosting = Hosting(private_folder=index.parent / "cache")
    return Node(index, hosting=hosting, **SETTINGS | settings)


def test_listings_that_point_at_other_projections_change_no_answer(index):
    with private_node(index, projection_policy="landlord-basic", block_cache=0) as node:
        hits_in_one_pass(node)
        node.do_chores()
        directory = node.projections.projections.directory
        slots = directory.in_order(True)
        offsets = [directory.extent(slot)[0] for slot in slots]
        for slot, offset in zip(slots, offsets[1:] + offsets[:1], strict=True):
            directory.move(slot, offset)
        node.projections.projections.is_paused = True
        assert hits_in_one_pass(node) == 0
        assert len(directory.in_order(True)) < len(slots)


@pytest.mark.parametrize(
    ("policy", "benefit", "writes"),
    [
        ("landlord-basic", "scan", [1, 1, 1]),
        ("landlord-second", "scan", [0, 1, 1]),
        ("landlord", "scan", [0, 1, 1]),
        # So short a query would take a great many repeats to repay the building.
        ("landlord-second", "time", [0, 1, 1]),
        ("landlord", "time", [0, 0, 0]),
    ],
)
def test_admission(index, policy, benefit, writes, monkeypatch):
    monkeypatch.setitem(MIN_LEAD, "time", 1)
    with private_node(index, projection_policy=policy, projection_benefit=benefit) as node:
        seen = []
        for _ in writes:
            node.search("w0 w290")
            node.do_chores()
            seen.append(level(node)["writes"])
    assert seen == writes


def test_they_cost_nothing_where_queries_are_short(index):
    with private_node(index, projection_benefit="time") as node:
        for _ in range(5):
            assert hits_in_one_pass(node) == 0
            node.do_chores()
        assert node.projections.projections.admission.accesses == node.stats()["disk_writes"] == 0


@pytest.fixture(scope="module")
def long_lists(tmp_path_factory, documents):
    """Of many blocks each."""
    index = write(tmp_path_factory.mktemp("long"), documents[:1], keywords=["tag"], **TINY)
    with IndexWriter(index) as writer:
        for id, words in documents:
            writer.add({"id": id, "text": " ".join(words), "tag": f"t{int(id) % 7}"})
        writer.optimize()
    return index


@pytest.mark.parametrize(
    "search",
    [
        {"q": "w12 w40"},
        {"q": "w12 w40", "count": True},
        {"q": "w40", "filter": "tag:t3"},
        {"q": "w12 w40", "facets": "tag"},
        {"q": "w12 w40 -w3", "sort": "tag"},
    ],
    ids=str,
)
def test_a_query_builds_one_from_its_own_reads_and_the_next_needs_fewer(
    long_lists, tmp_path, search
):
    def reads_of(node, **changes):
        before = disk_reads(node.stats())
        result = node.search(**search, **changes, fields=[])
        node.do_chores()
        return disk_reads(node.stats()) - before, page_of(result), result.facets

    hosting = Hosting(private_folder=tmp_path, disk=DISKS["hdd"])
    with tight_node(long_lists, hosting, result_cache=0, block_cache=0) as node:
        reads_of(node, cache=False)  # A facet's values are read once.
        plain, building, using = reads_of(node, cache=False), reads_of(node), reads_of(node)
        counts = level(node)
    assert plain[1:] == building[1:] == using[1:]
    assert using[0] < plain[0] == building[0]
    assert (counts["writes"], counts["hits"], counts["misses"]) == (1, 1, 1)
    assert min(counts["saved_reads"], counts["saved_seconds"]) > 0


def test_a_phrase_is_spared_its_lists_by_an_empty_projection(long_lists, tmp_path):
    hosting = Hosting(private_folder=tmp_path, disk=DISKS["hdd"])
    with tight_node(long_lists, hosting, result_cache=0, block_cache=0) as node:
        assert node.search("w150 w299").total == 0
        node.do_chores()
        plain, served = (
            node.search('"w299 w150"', explain=True, cache=cache).explain for cache in (False, True)
        )
    assert (plain["disk"]["terms"]["reads"], list(served["disk"])) == (2, ["projections"])


def test_no_term_is_read_only_for_building(long_lists, tmp_path):
    def reads(**settings):
        hosting = Hosting(private_folder=tmp_path, disk=DISKS["hdd"])
        with tight_node(long_lists, hosting, result_cache=0, block_cache="1MB", **settings) as node:
            for q in ("w150", "w150 w299 w77 w8", "w200 w150 w299 w55"):
                node.search(q, fields=[])
            return node.stats()["disk"]["terms"]["reads"]

    assert reads(projection_policy="landlord-basic") == reads(projection_cache=0)


def test_many_are_written_in_one_request(index):
    with private_node(index, projection_policy="landlord-basic") as node:
        for number in range(100, 130):
            node.search(f"w20 w{number}")
        node.do_chores()
        assert (level(node)["writes"], node.stats()["disk_writes"]) == (30, 1)
