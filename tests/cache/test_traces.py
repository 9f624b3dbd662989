"""Traces: the ids that outlived the first intersection of a query, kept for later ones."""

import os
import random
from collections import Counter
from itertools import combinations

import pytest

from searchnode import IndexWriter, Node
from searchnode.cache.projections import client as projections
from searchnode.cache.settings import PROJECTION_POLICIES, ProjectionPolicy
from searchnode.native.cache.trace_file import STEP
from searchnode.node import Hosting
from tests.support.corpora import TINY, WORDS, random_documents, random_page, random_query, write
from tests.support.logic import SCHEMA, LogicOracle, random_document, random_search, text_of
from tests.support.oracle import Oracle, page_of
from tests.support.plans import plan_of
from tests.support.processes import eventually

SETTINGS = {"result_cache": 0, "projection_cache": "1MB"}
PAIRS = [[f"w{rank}", f"w{rank + 1}"] for rank in range(199, 299)]


@pytest.fixture(autouse=True)
def short_lists_are_traced(monkeypatch, seeded_segment_ids):
    """The floor for projections stays, and these lists are too short for it."""
    monkeypatch.setattr(projections, "SHORTEST_TRACED_LEAD", 1)
    monkeypatch.setitem(projections.FLOORS, "time", (projections.FLOORS["time"][0], 0))


@pytest.fixture
def projections_come_easily(monkeypatch):
    """In so small an index none would repay its building."""
    monkeypatch.setitem(projections.FLOORS, "time", (1, 0))
    policy = ProjectionPolicy(least_sightings=4, weighs_cost=False, trace_share=0.25)
    monkeypatch.setitem(PROJECTION_POLICIES, "landlord", policy)


def private_node(index, **settings):
    hosting = Hosting(private_folder=index.parent / "cache")
    return Node(index, hosting=hosting, **SETTINGS | settings)


def level(node):
    return node.stats()["levels"]["projection"]


def traces_in(result):
    return [each for each in result.explain["lists"] if each["source"] == "trace"]


def kinds_of_traces(result):
    for trace in traces_in(result):
        yield "longer" if " " in trace["onto"] else "pair"
        if any(each["source"] == "projection" for each in result.explain["lists"]):
            yield "beside a projection"


def followed(node, oracle, queries=PAIRS):
    """Checks each answer, and returns how many came from a trace."""
    count = 0
    for words in queries:
        result = node.search(" ".join(words), explain=True)
        assert page_of(result) == oracle.page(words), words
        count += bool(traces_in(result))
    return count


def step(node):
    node.projections.keeper.step()
    node.stats()  # The node looks for a new board.


def leave_traces(index, oracle):
    with private_node(index) as node:
        assert followed(node, oracle) == 0
        node.projections.keeper.step()
        node.projections.keeper.rest()


@pytest.mark.parametrize("seed", range(8))
def test_traces_among_projections_and_deletions_change_no_answer(
    tmp_path, projections_come_easily, seed
):
    rng = random.Random(seed)
    documents = random_documents(rng, 4500)
    index = write(tmp_path / "index", documents, **(TINY if seed % 4 < 2 else {}))
    cores = [random_query(rng) + random_query(rng)[:1] for _ in range(60)]
    kinds = Counter()
    budget = ["60KB", "1MB"][seed // 4]
    with private_node(index, projection_cache=budget, block_cache="30KB") as node:
        for count in (900, 400, 150):
            oracle = Oracle(documents)
            for _ in range(200):
                words = rng.choice(cores)[rng.randrange(2) :] + rng.sample(WORDS[:9], seed % 2)
                page = random_page(rng)
                result = node.search(" ".join(words), explain=True, **page)
                assert page_of(result) == oracle.page(words, **page), (words, page)
                kinds.update(kinds_of_traces(result))
                step(node)
                assert level(node)["bytes"] <= level(node)["capacity_bytes"]
            added = random_documents(rng, count, len(documents))
            write(index, added)
            documents += added
            with IndexWriter(index) as writer:
                for place in rng.sample(range(len(documents)), 200):
                    writer.delete(documents[place][0] or "gone")
                    documents[place] = None, documents[place][1]
    assert min(kinds["pair"], kinds["longer"], kinds["beside a projection"]) > 5


@pytest.mark.parametrize("held", ["list", "intersection", "integrated"])
def test_traces_beside_planned_items_change_no_answer(index, oracle, projections_come_easily, held):
    rng = random.Random(held)
    pairs = [tuple(rng.sample(WORDS[:reach], 2)) for reach in (40, 300) for _ in range(40)]
    items = WORDS[::2] if held == "list" else pairs[::3]
    plan, traced = plan_of(projections=pairs[::5], **{held: items}), 0
    with private_node(index, plan=plan) as node:
        for _ in range(400):
            words = [*rng.choice(pairs), *rng.sample(WORDS[:40], rng.randrange(3))]
            page = random_page(rng)
            result = node.search(" ".join(words), explain=True, **page)
            assert page_of(result) == oracle.page(words, **page), (words, page)
            traced += bool(traces_in(result))
            step(node)
        assert min(traced, node.stats()["levels"][held]["hits"]) > 20


def test_traces_change_no_answer_to_operators_filters_or_sorting(tmp_path, projections_come_easily):
    rng = random.Random(1)
    documents = [random_document(rng, str(number), 30) for number in range(2000)]
    with IndexWriter(tmp_path / "index", **SCHEMA, **TINY) as writer:
        for document in documents:
            writer.add(document)
    oracle, searches, traced = LogicOracle(documents), [random_search(rng) for _ in range(150)], 0
    with private_node(tmp_path / "index") as node:
        for groups, excluded, parameters in searches * 3:
            parameters = parameters | random_page(rng)
            result = node.search(text_of(groups, excluded), explain=True, **parameters)
            assert page_of(result) == oracle.answer(groups, excluded, **parameters)[0]
            traced += bool(traces_in(result))
            step(node)
    assert traced > 20


def test_planned_pairs_and_traces_share_the_budget(index, oracle):
    plan = plan_of(projections=list(combinations(WORDS[:40], 2)))
    with private_node(index, plan=plan, projection_cache="100KB") as node:
        assert level(node)["bytes"] > 0.9 * level(node)["capacity_bytes"]
        followed(node, oracle)
        step(node)
        assert level(node)["bytes"] <= level(node)["capacity_bytes"]


def test_a_trace_serves_any_query_with_its_two_terms(index, documents):
    both = sum({"w270", "w271"} <= set(words) for _, words in documents)
    with private_node(index) as node:
        # The third term leaves few matches, but the trace is of the first two alone.
        assert traces_in(node.search("w270 w271 w30", explain=True)) == []
        step(node)
        for query in (
            "w270 w271",
            "w271 w0 w270",
            "w270 w271 -w2",
            '"w270 w271"',
            "w270 w271 w5|w6",
        ):
            result = node.search(query, count=True, explain=True)
            (trace,) = traces_in(result)
            assert ({trace["term"], trace["onto"]}, trace["postings"]) == ({"w270", "w271"}, both)
            assert result.explain["cache"] == "projection"
            assert page_of(result) == page_of(node.search(query, count=True, cache=False))
        assert (level(node)["writes"], level(node)["hits"]) == (1, 5)


def test_a_query_that_follows_a_trace_leaves_one_of_a_term_more(tmp_path, monkeypatch):
    monkeypatch.setitem(projections.FLOORS, "time", (10**6, 0))
    divisors = {"a": 13, "b": 11, "c": 7, "d": 5, "e": 3}
    documents = [(str(n), [w for w in divisors if n % divisors[w] == 0]) for n in range(31_000)]
    oracle, seen = Oracle(documents), []
    with private_node(write(tmp_path / "index", documents, dense_share=0)) as node:
        for _ in range(5):
            result = node.search("e d c b a", explain=True)
            assert page_of(result) == oracle.page(list(divisors))
            seen += [(each["term"], each["onto"], each["postings"]) for each in traces_in(result)]
            step(node)
    assert seen == [("a", "b", 217), ("a", "b c", 31), ("a", "b c d", 7), ("a", "b c d", 7)]


def test_an_empty_trace_answers_without_a_list(tmp_path):
    documents = [(str(number), ["all", f"t{number % 100}"]) for number in range(5000)]
    with private_node(write(tmp_path / "index", documents)) as node:
        node.search("t1 t2")
        step(node)
        result = node.search("t1 all t2", explain=True)
    assert page_of(result) == ([], 0, True)
    assert [(each["source"], each["postings"]) for each in result.explain["lists"]] == [
        ("trace", 0)
    ]


@pytest.mark.parametrize(("common", "is_kept"), [(16_384, True), (16_385, False)])
def test_the_longest_trace(tmp_path, monkeypatch, instruction_set, common, is_kept):
    monkeypatch.setitem(projections.FLOORS, "time", (10**6, 0))
    documents = [(str(n), ["a"] if n % 2 else ["a", "b"]) for n in range(2 * common)]
    with private_node(write(tmp_path / "index", documents, dense_share=0)) as node:
        for _ in range(2):
            node.search("a b", k=0, count=True)
            step(node)
        page = {"offset": 9000, "count": True}
        result = node.search("a b", explain=True, **page)
    assert page_of(result) == Oracle(documents).page(["a", "b"], **page)
    assert (result.total, bool(traces_in(result))) == (common, is_kept)


def test_the_newest_replace_the_oldest_within_the_budget(index, oracle):
    with private_node(index, projection_cache=5 * STEP) as node:
        for words in PAIRS * 3:
            followed(node, oracle, [words])
            step(node)
        assert (followed(node, oracle, PAIRS[-4:]), followed(node, oracle, PAIRS[:50])) == (4, 0)
        assert level(node)["evictions"] > 200
    assert (index.parent / "cache/traces").stat().st_size < 5 * STEP // 4


def test_traces_outlive_a_restart_but_not_a_clearing_or_a_merge(index, documents, oracle):
    leave_traces(index, oracle)
    with private_node(index) as node:
        assert followed(node, oracle) == len(PAIRS)
        node.clear_caches()
        assert (level(node)["bytes"], followed(node, oracle)) == (0, 0)
        step(node)
        assert followed(node, oracle) == len(PAIRS)
        with IndexWriter(index) as writer:
            writer.delete("0")
            writer.optimize()
        assert (level(node)["bytes"], followed(node, Oracle(documents[1:]))) == (0, 0)


@pytest.mark.parametrize(
    "settings",
    [{"projection_benefit": "scan"}, {"projection_policy": "greedy"}, {"projection_cache": "8KB"}],
    ids=str,
)
def test_a_node_with_no_use_or_room_for_traces_removes_them(index, oracle, settings):
    leave_traces(index, oracle)
    with private_node(index, **settings) as node:
        assert followed(node, oracle) == 0
    assert not (index.parent / "cache/traces").exists()


def scramble(path, rng, start):
    content = bytearray(path.read_bytes())
    for _ in range(300):
        content[rng.randrange(start, len(content))] = rng.randrange(256)
    path.write_bytes(content)


def rewrite_count(path, rng):
    """The count of what was ever written, by which a trace's place is found."""
    with path.open("r+b") as file:
        file.seek(16)
        file.write(rng.randbytes(8))


@pytest.mark.parametrize(
    "harm",
    [
        lambda path, rng: scramble(path, rng, 64),
        lambda path, rng: scramble(path, rng, path.stat().st_size - 2000),
        rewrite_count,
        lambda path, rng: os.truncate(path, path.stat().st_size - 2000),
        lambda path, rng: os.truncate(path, 1000),
        lambda path, rng: path.write_bytes(b""),
        lambda path, rng: path.write_bytes(rng.randbytes(50_000)),
        lambda path, rng: path.unlink(),
    ],
    ids=["scrambled", "ring", "count", "cut", "cut table", "empty", "garbage", "removed"],
)
def test_a_damaged_file_costs_only_speed_and_heals(index, oracle, harm):
    leave_traces(index, oracle)
    harm(index.parent / "cache/traces", random.Random(1))
    with private_node(index) as node:
        assert followed(node, oracle) < len(PAIRS)
        step(node)
        assert followed(node, oracle) == len(PAIRS)


def test_a_trace_that_is_overwritten_in_the_outbox_is_not_kept(index, oracle):
    with private_node(index) as node:
        followed(node, oracle, PAIRS[:1])
        with (index.parent / "cache/board").open("r+b") as board:
            segment = bytes.fromhex(node.search("w0", explain=True).explain["lists"][0]["segment"])
            board.seek(board.read().rindex(segment[::-1]) + 8)
            board.write(b"\xff")  # The terms follow the segment.
        step(node)
        assert (level(node)["writes"], level(node)["rejections"]) == (0, 1)


def test_one_node_follows_the_traces_of_another(index, oracle):
    with Node(index, **SETTINGS) as first, Node(index, **SETTINGS) as second:
        eventually(lambda: followed(second, oracle) == len(PAIRS))
        eventually(lambda: level(first)["bytes"])
        assert followed(first, oracle) == len(PAIRS)
