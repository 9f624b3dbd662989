"""Prefixes, typos, proximity, synonyms, text fields and ranks against their twin, bit for bit."""

import random

import pytest

from searchnode import IndexWriter, Node
from searchnode.node import Hosting
from tests.support.corpora import TINY, random_page
from tests.support.logic import OFF, ON, add, facet, in_order
from tests.support.oracle import page_of
from tests.support.words import (
    SCHEMA,
    WordOracle,
    mistyped,
    random_document,
    some_words,
    vocabulary,
)

FILTERS = {
    None: lambda document: True,
    "tags:X": lambda document: "X" in document["tags"],
    "year:..400 -tags:Y": lambda d: d.get("year", 401) <= 400 and "Y" not in d["tags"],
}


def random_search(rng, words, documents):
    typed = rng.choice([some_words(rng, words, 3), rng.choice(documents)["title"].split()])
    typed = [mistyped(rng, word) if rng.random() < 0.2 else word for word in typed]
    typed = list(filter(None, typed)) or words[:1]
    if rng.random() < 0.4:
        typed[-1] = typed[-1][: rng.randint(1, len(typed[-1]))]
    options = {"mode": rng.choice(["all", "all", "any", "instant", "instant"])}
    options |= {name: True for name in ("prefix", "typos", "proximity") if rng.random() < 0.4}
    return typed, options | {"in_": rng.choice([None, None, None, ["title"], ["note", "title"]])}


def check(nodes, oracle, rng, words, count):
    found = 0
    for _ in range(count):
        typed, options = random_search(rng, words, oracle.sources)
        filter = rng.choice([None, None, *FILTERS])
        matches, missing = oracle.matches(typed, FILTERS[filter], **options)
        found += bool(matches)
        for _ in range(2):
            page = random_page(rng) | rng.choice([{}, {}, {"facets": ["tags"]}])
            sort = rng.choice([[], [], [], ["year"], ["-year", "_score"]])
            hits = [(source["id"], score) for source, score in in_order(matches, sort)]
            end = page["offset"] + page["k"]
            is_exact = page["count"] or not page["k"] or "facets" in page or len(hits) <= end
            expected = hits[page["offset"] : end], len(hits) if is_exact else end + 1, is_exact
            for node in nodes:
                result = node.search(" ".join(typed), filter=filter, sort=sort, **options, **page)
                assert page_of(result) == expected, (typed, options, filter, page, sort)
                assert result.missing_words == missing
                if "facets" in page:
                    assert list(result.facets["tags"].items()) == facet(matches, "tags")
    assert found > count / 2


@pytest.mark.parametrize(("shape", "rank"), [(TINY, None), (TINY, "year"), ({}, None)])
def test_with_caches_on_and_off_through_updates(tmp_path, instruction_set, shape, rank):
    rng = random.Random(f"{instruction_set} {len(shape)} {rank}")
    words = vocabulary(rng)
    synonyms = {
        words[1]: [words[30], f"{words[0]} {words[2]}"],
        f"{words[0]} {words[1]}": [words[7]],
    }
    settings = {"synonyms": synonyms, "rank": rank}
    documents = [random_document(rng, f"d{number}", words) for number in range(1200)]
    index = add(tmp_path / "index", documents, memory="200KB", **SCHEMA, **shape, **settings)
    hosting = Hosting(private_folder=tmp_path / "cache")
    with Node(index, **OFF) as plain, Node(index, hosting=hosting, **ON) as cached:
        check([plain, cached], WordOracle(documents, **settings), rng, words, 30)

        later = [random_document(rng, f"d{number}", words, 80) for number in range(1200, 1400)]
        documents += later
        add(index, later)
        dead = {document["id"] for document in rng.sample(documents, 150)}
        with IndexWriter(index) as writer:
            assert all(map(writer.delete, dead))
        check([plain, cached], WordOracle(documents, dead, **settings), rng, words, 40)

        with IndexWriter(index) as writer:
            writer.optimize()
        live = [document for document in documents if document["id"] not in dead]
        check([plain, cached], WordOracle(live, **settings), rng, words, 20)
        assert cached.stats()["levels"]["result"]["hits"]


@pytest.mark.slow
def test_many_windows_in_little_memory(tmp_path):
    rng = random.Random(3)
    words = vocabulary(rng, 200)
    documents = [random_document(rng, f"d{number}", words, 4) for number in range(36_000)]
    with Node(add(tmp_path, documents, **SCHEMA), memory="2MB") as node:
        assert node.snapshot().is_direct
        check([node], WordOracle(documents), rng, words, 12)
