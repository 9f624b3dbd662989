"""Planned items of every level change no answer, go stale never, and stay within their budget."""

import random
from itertools import combinations

import msgspec
import pytest

from searchnode import IndexWriter, Node
from searchnode.cache.static.plan import Section
from searchnode.errors import InputError
from searchnode.index.schema.settings import CODECS
from searchnode.node import Hosting
from searchnode.request import Search
from tests.support.corpora import TINY, WORDS, random_documents, random_page, random_query, write
from tests.support.oracle import Oracle, page_of
from tests.support.plans import AMPLE, plan_of


def some_pairs(rng, count):
    near = rng.sample(list(combinations(WORDS[:25], 2)), count)
    return [*near, *(tuple(rng.sample(WORDS, 2)) for _ in range(count)), ("w1", "absent")]


def random_plan(rng, level, queries, **options):
    items = {
        "result": [Search(" ".join(words), **random_page(rng)) for words in queries],
        "score": [Search(" ".join(words), **random_page(rng)) for words in queries],
        "intersection": some_pairs(rng, 60),
        "list": [*rng.sample(WORDS, 200), "absent"],
        "integrated": [*some_pairs(rng, 25), *((word,) for word in WORDS[::7])],
        "document": [str(number) for number in range(0, 3000, 2)],
    }
    levels = [level] if level in items else items.keys() - {"integrated"}
    return plan_of(**{name: items[name] for name in levels}, **options)


def check(node, documents, rng, queries):
    oracle, texts = Oracle(documents), {id: " ".join(words) for id, words in documents}
    for words in queries:
        page = random_page(rng)
        result = node.search(" ".join(words), **page)
        assert page_of(result) == oracle.page(words, **page), (words, page)
        assert all(hit.fields["text"] == texts[hit.id] for hit in result.hits)


@pytest.mark.parametrize("is_raw", [False, True], ids=["compressed", "raw"])
@pytest.mark.parametrize("shape", [TINY, {}], ids=["tiny", "usual"])
@pytest.mark.parametrize(
    "level", ["result", "score", "intersection", "list", "integrated", "document"]
)
@pytest.mark.in_memory
def test_a_level_changes_no_answer(tmp_path, level, shape, is_raw):
    rng = random.Random(f"{level} {len(shape)} {is_raw}")
    documents = random_documents(rng, 3000)
    queries = [random_query(rng) for _ in range(150)]
    plan = random_plan(rng, level, queries, is_raw=is_raw)
    with Node(write(tmp_path, documents, **shape), plan=plan, projection_cache=0) as node:
        check(node, documents, rng, queries)
        metrics = node.stats()["levels"][level]
        assert metrics["hits"] > 0
        assert 0 < metrics["bytes"] <= metrics["capacity_bytes"]


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.slow
@pytest.mark.in_memory
def test_the_integrated_cache_in_every_codec(tmp_path, instruction_set, codec):
    rng = random.Random(f"{codec} {instruction_set}")
    documents = random_documents(rng, 2500)
    plan = random_plan(rng, "integrated", [])
    with Node(write(tmp_path, documents, codec=codec), plan=plan, projection_cache=0) as node:
        check(node, documents, rng, [random_query(rng) for _ in range(60)])


def test_an_entry_serves_either_list_and_both_without_a_block(shared_index, oracle):
    """The second entry holds only what it lacks: the first has all of w20."""
    first, both = [("w20", "w30")], [("w20", "w30"), ("w20", "w40")]
    sizes = []
    for entries in (first, both, both[1:]):
        with Node(shared_index, plan=plan_of(integrated=entries), projection_cache=0) as node:
            sizes.append(node.stats()["levels"]["integrated"]["bytes"])
            for words in [entries[-1], entries[-1][:1], entries[-1][1:]]:
                assert page_of(node.search(" ".join(words), 50)) == oracle.page(words, 50)
                lists = node.search(" ".join(words), explain=True, cache=False).explain["lists"]
                assert all(each["planned"] for each in lists)
    assert sizes[1] - sizes[0] < 0.7 * sizes[2]


def test_a_sparse_bitmap_is_held_as_chunks_and_a_dense_one_as_it_is(tmp_path):
    documents = [(str(n), ["dense"] + ["sparse"] * (n % 40 == 0)) for n in range(40_000)]
    index = write(tmp_path, documents, dense_share=64)
    with Node(index, plan=plan_of(list=["dense", "sparse"]), projection_cache=0) as node:
        held = node.search("dense sparse", explain=True)
        assert [each["planned"] for each in held.explain["lists"]] == [True, True]
    with Node(index, projection_cache=0) as node:
        plain = node.search("dense sparse", explain=True)
    assert held.hits == plain.hits
    assert [each["source"] for each in plain.explain["lists"]] == ["bitmap", "bitmap"]
    assert [each["source"] for each in held.explain["lists"]] == ["bitmap", "list"]
    assert held.explain["lists"][1]["bytes"] < plain.explain["lists"][1]["bytes"] / 2


def test_a_pair_with_one_document_takes_under_a_hundred_bytes(tmp_path):
    index = write(tmp_path, [("0", ["a"]), ("1", ["a", "b"]), ("2", ["b"])])
    with Node(index, plan=plan_of(intersection=[("a", "b")]), projection_cache=0) as node:
        assert [hit.id for hit in node.search("a b").hits] == ["1"]
        assert node.stats()["levels"]["intersection"]["hits"] == 1
        assert node.stats()["levels"]["intersection"]["bytes"] < 100


def test_s4_takes_the_shortest_pair_for_each_term(shared_index):
    plan = plan_of(intersection=[("w1", "w2"), ("w2", "w30")])
    with Node(shared_index, plan=plan, projection_cache=0) as node:
        lists = node.search("w1 w2 w30 w4", explain=True).explain["lists"]
        bypassed = node.search("w1 w2 w30 w4", explain=True, cache=False).explain["lists"]
    partners = {each["term"]: each.get("onto") for each in lists}
    assert partners == {"w1": "w2", "w2": "w30", "w30": "w2", "w4": None}
    assert not any("onto" in each for each in bypassed)


@pytest.mark.parametrize("level", ["all", "integrated"])
@pytest.mark.parametrize("is_raw", [False, True], ids=["compressed", "raw"])
def test_operators_and_responses_are_those_of_a_plain_node(shared_index, level, is_raw):
    rng = random.Random(level)
    forms = ['"{} {}" {}', "{} {} -{}", "{} OR {} {}", "{} {} {}"]
    searches = [
        Search(rng.choice(forms).format(*rng.choices(WORDS[:30], k=3)), mode=mode, fields=fields)
        for mode in ("all", "any")
        for fields in (None, ["id"])
        for _ in range(40)
    ]
    plan = random_plan(rng, level, [], is_raw=is_raw)
    plan.planned.result = Section(AMPLE, searches[::2])

    def responses(node):
        for s in searches:
            body, _ = node.respond(s)
            yield body.partition(b'"took_ms"')[0]

    with Node(shared_index, plan=plan) as planned, Node(shared_index, result_cache=0) as plain:
        assert list(responses(planned)) == list(responses(plain))
        assert planned.stats()["levels"]["result"]["hits"] >= len(searches) // 2


@pytest.mark.parametrize("level", ["all", "integrated"])
def test_a_plan_outlives_updates_and_merges(tmp_path, level):
    rng = random.Random(level)
    documents = random_documents(rng, 2000)
    queries = [random_query(rng) for _ in range(60)]
    plan = random_plan(rng, level, queries, size=20_000, dynamic=5000)
    with Node(write(tmp_path, documents), plan=plan, projection_cache=0) as node:
        for step in range(3):
            added = random_documents(rng, 300, first_id=300 * step)
            write(tmp_path, added)
            with IndexWriter(tmp_path) as writer:
                if step == 1:
                    writer.optimize()
            with Node(tmp_path, projection_cache=0) as plain:
                for is_filled in (False, True):
                    if is_filled:
                        node.planned.wait_until_filled()
                    for words in queries:
                        ours, theirs = (each.search(" ".join(words)) for each in (node, plain))
                        assert (ours.hits, ours.total) == (theirs.hits, theirs.total)
            levels = node.stats()["levels"]
            for name in plan.sections:
                assert 0 < levels[name]["bytes"] <= levels[name]["capacity_bytes"], (step, name)
            assert sum(each["bytes"] for each in levels.values()) <= plan.memory


def test_planned_answers_come_back_after_a_commit(index):
    with Node(index, plan=plan_of(score=[Search("w1 w2")]), projection_cache=0) as node:
        write(index, [("new", ["w1", "w2"] * 3)])
        assert node.search("w1 w2").hits[0].id == "new"
        node.planned.wait_until_filled()
        before = node.stats()["levels"]["score"]["hits"]
        assert node.search("w2 w1").hits[0].id == "new"
        assert node.stats()["levels"]["score"]["hits"] == before + 1


def test_a_worker_loads_the_best_of_the_items_into_its_share(shared_index):
    plan = plan_of(size=40_000, list=WORDS[50:])
    with Node(shared_index, plan=plan, hosting=Hosting(workers=4), projection_cache=0) as node:
        assert 9000 < node.stats()["levels"]["list"]["bytes"] <= 10_000
        assert node.planned.fitted["list"][:5] == WORDS[50:55]


@pytest.mark.parametrize("settings", [{}, {"memory": "64MB"}, {"block_cache": "2MB"}])
@pytest.mark.parametrize("version", [1, 2])
def test_a_plan_of_format_1_leaves_the_node_its_block_cache(
    shared_index, tmp_path, version, settings
):
    plan = msgspec.structs.replace(plan_of(size=9000, list=["w50"]), format=version)
    plan.write(path := tmp_path / "plan.json")
    with Node(shared_index, plan=path, projection_cache=0, **settings) as node:
        node.search("w1 w2")
        before = node.stats()["levels"]["block"]["misses"]
        node.search("w1 w2")
        levels = node.stats()["levels"]
        assert node.loading.items == {"list": 1}
        assert node.shares.block + plan.memory <= node.shares.budget
    assert levels["result"]["capacity_bytes"] == 0
    assert (levels["block"]["misses"] == before) == (version == 1)


def test_items_that_the_index_cannot_have_are_passed_over(shared_index):
    plan = plan_of(result=[Search("w1", filter="lang:en"), Search("w2")], document=["", "none"])
    with Node(shared_index, plan=plan, projection_cache=0) as node:
        node.search("w2")
        assert node.stats()["levels"]["result"]["hits"] == 1


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is not a plan"),
        (b'{"format": 3}', "has format 3"),
        (b'{"format": 1}', "missing required field"),
        (b'{"format": 1, "projection": []}', "unknown field `projection`"),
        (msgspec.json.encode(plan_of(list=["a"]))[:-9], "is not a plan"),
        (msgspec.json.encode(plan_of(size=-1, list=["a"])), ">= 0"),
        (msgspec.json.encode(plan_of(integrated=[("a", "b", "c")])), "length <= 2"),
        (None, "cannot be read"),
    ],
)
def test_a_bad_plan_is_named(shared_index, tmp_path, content, cause):
    if content is not None:
        (tmp_path / "plan").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        Node(shared_index, plan=tmp_path / "plan")
