"""Every search feature against its plain twin, bit for bit."""

import random
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations

import pytest

from searchnode import IndexWriter, Node
from searchnode.node import Hosting
from tests.support.corpora import TINY, random_page
from tests.support.logic import (
    OFF,
    ON,
    SCHEMA,
    LogicOracle,
    add,
    random_document,
    random_search,
    text_of,
)
from tests.support.oracle import f32, page_of


def answer(node, groups, excluded, parameters):
    result = node.search(text_of(groups, excluded), fields=[], **parameters)
    facets = result.facets and {
        name: list(counts.items()) for name, counts in result.facets.items()
    }
    return page_of(result), facets


def check(nodes, oracle, rng, count):
    searches = [random_search(rng) for _ in range(count // 2)]
    for _ in range(count):
        groups, excluded, parameters = rng.choice(searches)
        parameters = parameters | random_page(rng)
        expected = oracle.answer(groups, excluded, **parameters)
        for node in nodes:
            assert answer(node, groups, excluded, parameters) == expected, (
                groups,
                excluded,
                parameters,
            )
            node.do_chores()


@pytest.mark.parametrize(("codec", "shape"), [("hybrid", TINY), ("hybrid", {}), ("pfor", TINY)])
def test_with_caches_on_and_off_through_updates(tmp_path, instruction_set, codec, shape):
    """The later documents are far longer, so bounds must hold under another mean length."""
    rng = random.Random(f"{instruction_set} {codec} {len(shape)}")
    documents = [random_document(rng, str(number), 15) for number in range(1500)]
    index = add(tmp_path / "index", documents, codec=codec, memory="200KB", **SCHEMA, **shape)
    hosting = Hosting(private_folder=tmp_path / "cache")
    with Node(index, **OFF) as plain, Node(index, hosting=hosting, **ON) as cached:
        check([plain, cached], LogicOracle(documents), rng, 150)

        later = [random_document(rng, str(number), 150) for number in range(1500, 1800)]
        documents += later
        add(index, later)
        dead = {document["id"] for document in rng.sample(documents, 150)}
        with IndexWriter(index) as writer:
            assert all(map(writer.delete, dead))
        check([plain, cached], LogicOracle(documents, dead), rng, 150)

        with IndexWriter(index) as writer:
            writer.optimize()
        check([plain, cached], LogicOracle([d for d in documents if d["id"] not in dead]), rng, 60)
        assert all(level["hits"] for level in cached.stats()["levels"].values())


@pytest.mark.slow
def test_many_windows_and_threads(tmp_path):
    rng = random.Random(5)
    documents = [random_document(rng, str(number), 6) for number in range(40_000)]
    oracle, cases = LogicOracle(documents), []
    for number in range(40):
        groups, excluded, parameters = random_search(rng)
        parameters |= random_page(rng) | ({"mode": "any", "sort": []} if number % 2 else {})
        cases.append((groups, excluded, parameters, oracle.answer(groups, excluded, **parameters)))
    with Node(add(tmp_path, documents, **SCHEMA), **OFF) as node, ThreadPoolExecutor(4) as threads:
        assert list(threads.map(lambda case: answer(node, *case[:3]), cases * 3)) == [
            case[3] for case in cases * 3
        ]


def test_explain(tmp_path):
    rng = random.Random(1)
    index = add(tmp_path / "index", [random_document(rng, str(n)) for n in range(3000)], **SCHEMA)
    with Node(index, hosting=Hosting(private_folder=tmp_path / "cache"), **ON) as node:
        first, _, again = (
            node.search("w5 w200", filter="tags:en us", explain=True, cache=cache)
            for cache in (False, True, True)
        )
        node.do_chores()
        projected = node.search("w5 w200", explain=True)
    assert [(each["term"], each["source"]) for each in first.explain["lists"]] == [
        ("tags:en us", "bitmap"),
        ("w200", "list"),
        ("w5", "bitmap"),
    ]
    assert min(first.explain["blocks_read"], first.explain["postings_decoded"]) > 0
    assert [each.explain["cache"] for each in (first, again, projected)] == [
        None,
        "result",
        "projection",
    ]
    assert ("w5", "w200") in [
        (each["term"], each.get("onto")) for each in projected.explain["lists"]
    ]
    assert first.hits == again.hits != []
    for hit in first.hits + projected.hits:
        assert (list(hit.explain), f32(sum(hit.explain.values()))) == (["w200", "w5"], hit.score)


@pytest.mark.parametrize("shape", [{}, TINY], ids=["usual", "tiny"])
def test_every_match_of_an_or_over_many_windows(tmp_path, shape):
    """Lists of each kind, of which some skip whole windows or end early."""
    rng, size = random.Random(5), 100_003
    holders = {
        "dense": set(rng.sample(range(size), size // 2)),
        "early": set(rng.sample(range(40_000), 30_000)),
        "late": set(rng.sample(range(99_000, size), 900)) | {size - 1},
        "sparse": set(rng.sample(range(size), 3000)),
        "edges": {0, 32_767, 32_768, 98_304},
        "absent": set(),
    }
    with IndexWriter(tmp_path, keywords=["kind"], **shape) as writer:
        for number in range(size):
            text = " ".join(word for word, ids in holders.items() if number in ids)
            writer.add({"id": str(number), "text": text, "kind": f"k{number % 3}"})
    for deleted in (set(), set(rng.sample(range(size), 500)) | {32_768, size - 1}):
        with IndexWriter(tmp_path) as writer:
            for number in deleted:
                writer.delete(str(number))
        with Node(tmp_path, **OFF) as node:
            for words in (*combinations(holders, 2), *combinations(holders, 3)):
                q = " ".join(words)
                matches = set().union(*map(holders.get, words)) - deleted
                assert node.search(q, 0, mode="any").total == len(matches), q
                facets = node.search(q, mode="any", facets="kind").facets
                assert facets["kind"] == Counter(f"k{number % 3}" for number in matches), q
                if "sparse" not in words:
                    total = node.search(f"{q} -sparse", 0, mode="any").total
                    assert total == len(matches - holders["sparse"]), q
