"""The pairs that a plan puts in the projection cache."""

import json
import random
from itertools import combinations

import msgspec
import pytest

from searchnode import IndexWriter, Node
from searchnode.cache.plan import CachePlan
from searchnode.node import Hosting
from tests.support.corpora import TINY, WORDS, random_documents, random_page, random_query, write
from tests.support.oracle import Oracle, page_of
from tests.support.plans import plan_of
from tests.support.processes import eventually

PAIRS = list(combinations(WORDS[10:16], 2))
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
            node.projections.keeper.step()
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
    with private_node(shared_index, tmp_path, projection_cache=4000) as node:
        assert 3000 < level(node)["bytes"] <= 4000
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


def test_a_plan_need_not_mention_them(tmp_path):
    content = msgspec.to_builtins(plan := plan_of(list=["w1"]))
    del content["projections"]
    (tmp_path / "plan").write_text(json.dumps(content))
    assert CachePlan.read(tmp_path / "plan") == plan
