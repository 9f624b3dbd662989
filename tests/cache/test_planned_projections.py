"""The pairs that a plan puts in the projection cache."""

import json
import random
import tempfile
from itertools import combinations

import msgspec
import pytest

from searchnode import IndexWriter, Node
from searchnode.cache.static.plan import CachePlan
from searchnode.native.cache.directory import PAIR_SIZE, PINNED, Directory, directory_size
from searchnode.node import Hosting
from tests.support.corpora import (
    TINY,
    WORDS,
    random_documents,
    random_page,
    random_query,
    seeded_queries,
    write,
)
from tests.support.oracle import Oracle, page_of
from tests.support.plans import plan_of
from tests.support.processes import eventually

pytestmark = pytest.mark.slow

PAIRS = list(combinations(WORDS[10:16], 2))
MANY = list(combinations(WORDS[60:100], 2))
SETTINGS = {"plan": plan_of(projections=PAIRS), "projection_cache": "1MB"}


def level(node):
    return node.stats()["levels"]["projection"]


def served(node, pairs=PAIRS):
    """Those that the projection cache has."""

    def is_hit(query):
        before = level(node)["hits"]
        assert page_of(node.search(query)) == page_of(node.search(query, cache=False))
        return level(node)["hits"] > before

    return [pair for pair in pairs if is_hit(" ".join(pair))]


def private_node(index, folder, **settings):
    return Node(index, hosting=Hosting(private_folder=folder / "cache"), **SETTINGS | settings)


@pytest.mark.parametrize("benefit", ["time", "scan"])
@pytest.mark.parametrize(
    ("held", "options"),
    [("intersection", TINY), ("intersection", {}), ("integrated", {"codec": "rice"})],
)
def test_they_change_no_answer_beside_pairs_and_lists_in_memory(tmp_path, held, options, benefit):
    rng = random.Random(f"{held} {len(options)} {benefit}")
    documents = random_documents(rng, 3000)
    pairs = [tuple(rng.sample(WORDS[:reach], 2)) for reach in (12, 40, 300) for _ in range(100)]
    plan = plan_of(projections=pairs, list=WORDS[::3], **{held: rng.sample(pairs, 40)})
    index, oracle = write(tmp_path / "index", documents, **options), Oracle(documents)
    with private_node(index, tmp_path, plan=plan, projection_benefit=benefit) as node:
        for _ in range(300):
            words, page = [*rng.choice(pairs), *random_query(rng)[:-1]], random_page(rng)
            assert page_of(node.search(" ".join(words), **page)) == oracle.page(words, **page)
            node.do_chores()
        assert min(node.stats()["levels"][name]["hits"] for name in ("projection", held)) > 20


def test_the_first_query_of_every_node_has_them(index):
    with Node(index, **SETTINGS) as first, Node(index, **SETTINGS) as second:
        assert served(first) == served(second) == PAIRS
        assert level(first)["writes"] + level(second)["writes"] == len(PAIRS)
    with Node(index, **SETTINGS) as restarted:
        assert served(restarted) == PAIRS
        assert level(restarted)["writes"] == 0


def test_they_come_back_after_a_merge(index):
    with Node(index, **SETTINGS) as node:
        with IndexWriter(index) as writer:
            writer.add({"id": "5", "text": " ".join(WORDS[10:16])})
            writer.optimize()
        eventually(lambda: level(node)["writes"] == 2 * len(PAIRS) and served(node) == PAIRS)
        assert level(node)["evictions"] == len(PAIRS)


def test_the_best_are_built_as_far_as_there_is_room(shared_index, tmp_path):
    with private_node(shared_index, tmp_path, projection_cache=5000) as node:
        assert 4000 < level(node)["bytes"] <= 5000
        assert level(node)["evictions"] == 0
        kept = served(node)
    assert kept[:2] == PAIRS[:2]
    assert len(kept) < len(PAIRS)


def test_absent_and_repeated_terms_are_passed_over(shared_index, tmp_path):
    pairs = [("w10", "absent"), ("w10", "w10"), ("", "w11"), ("w10", "w11"), ("w11", "w10")]
    with private_node(shared_index, tmp_path, plan=plan_of(projections=pairs)) as node:
        assert level(node)["writes"] == 1
        assert served(node, pairs[3:]) == pairs[3:]


def test_clearing_drops_them(shared_index, tmp_path):
    with private_node(shared_index, tmp_path) as node:
        node.clear_caches()
        assert (level(node)["bytes"], served(node)) == (0, [])


def test_the_directory_finds_its_pairs_and_no_others(seeded_segment_ids, documents, tmp_path):
    index = write(tmp_path / "index", documents)
    plan = plan_of(projections=MANY[::2])
    with private_node(index, tmp_path, plan=plan) as node:
        assert served(node, MANY) == MANY[::2]
    assert plan.memory == PAIR_SIZE * 390


def test_the_policy_has_the_room_that_they_leave(shared_index, tmp_path):
    settings = {"projection_policy": "landlord-basic", "projection_cache": 30_000}
    settings["projection_benefit"] = "scan"
    with private_node(shared_index, tmp_path, **settings) as node:
        for query in seeded_queries(2, 200):
            node.search(query)
            node.do_chores()
            assert level(node)["bytes"] <= 30_000
        assert level(node)["evictions"] > 50
        assert served(node) == PAIRS


@pytest.mark.parametrize(
    ("change", "pinned"),
    [
        ({"plan": plan_of(projections=PAIRS[5:7])}, 2),
        ({"plan": None}, 0),
        ({"projection_cache": 99}, 0),
    ],
)
def test_another_plan_or_budget_unpins_them(shared_index, tmp_path, change, pinned):
    private_node(shared_index, tmp_path).close()
    with private_node(shared_index, tmp_path, **change) as node:
        assert node.projections.projections.directory.pinned()[0] == pinned
        assert level(node)["writes"] == 0


def test_pairs_that_a_stop_left_unfinished_are_built_at_the_next_start(index, tmp_path):
    private_node(index, tmp_path, plan=plan_of(projections=MANY[:300])).close()
    with private_node(index, tmp_path, plan=plan_of(projections=MANY)) as node:
        assert level(node)["writes"] == len(MANY) - 300
        assert served(node, MANY) == MANY


@pytest.mark.parametrize("seed", range(20))
def test_pinned_listings_make_room_for_each_other(seed):
    rng, slots = random.Random(seed), 1200
    directory = Directory(bytearray(directory_size(slots, 1)), slots, 1)
    leases = {rng.getrandbits(64): number for number in range(1, 801)}
    for pair, lease in leases.items():
        assert directory.add(pair, 1, 32 * lease, 1, 1, 1, lease, PINNED) == 0
    assert {pair: directory.lease(pair) for pair in leases} == leases


def test_segments_share_the_plans_listings(index, tmp_path):
    write(index, random_documents(random.Random(2), 2000, first_id=6000))
    plan = plan_of(projections=MANY)
    with private_node(index, tmp_path, plan=plan) as node:
        assert node.stats()["segments"] == 2
        assert level(node)["writes"] == len(MANY) == 2 * 390
        assert served(node, MANY) == MANY[:390]


@pytest.mark.parametrize("seed", range(3))
def test_a_scrambled_directory_changes_no_answer(shared_index, tmp_path, seed):
    rng = random.Random(seed)
    with private_node(shared_index, tmp_path, plan=plan_of(projections=MANY)) as node:
        with (tmp_path / "cache" / "directory").open("r+b") as directory:
            table = range(24, directory.seek(0, 2) - 8, 4)
            for place in rng.sample(table, len(table) // 16):
                directory.seek(place)
                directory.write(rng.randbytes(rng.choice([1, 4, 8])))
        assert 100 < len(served(node, MANY)) < len(MANY)


def test_a_plan_loads_where_no_temporary_file_can_be_made(shared_index, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    plan = plan_of(projections=[("a\nb", "\r\u2028"), *PAIRS], list=["a\nb", "w1"])
    with private_node(shared_index, tmp_path, plan=plan) as node:
        assert (served(node), node.planned.fitted) == (PAIRS, {"list": ["a\nb", "w1"]})


def test_a_plan_need_not_mention_them(tmp_path):
    content = msgspec.to_builtins(plan := plan_of(list=["w1"]))
    del content["projections"]
    (tmp_path / "plan").write_text(json.dumps(content))
    assert CachePlan.read(tmp_path / "plan") == plan
