"""Walking JSON a member at a time gives what walking the parsed document does."""

import json
import random

import pytest

from searchnode import IndexWriter, Node
from searchnode.index.schema.paths import Paths
from tests.support.snippets import selected

NAMES = ["a", "b", "a.b", "", 'q"', "é"]
SCALARS = [1, -2.5e30, None, True, "", "]}", '\\"[', "a, b: {"]


def random_value(rng, depth):
    if not depth or rng.random() < 0.3:
        return rng.choice(SCALARS)
    if rng.random() < 0.4:
        return [random_value(rng, depth - 1) for _ in range(rng.randrange(4))]
    return {name: random_value(rng, depth - 1) for name in rng.sample(NAMES, rng.randrange(5))}


def strings(value):
    if isinstance(value, dict | list):
        items = value.values() if isinstance(value, dict) else value
        return [each for item in items for each in strings(item)]
    return [value] * isinstance(value, str)


def random_names(rng):
    names = (".".join(rng.choices(NAMES, k=rng.randint(1, 3))) for _ in range(4))
    return list(dict.fromkeys(filter(None, names)))


def write(folder, rng, documents, **settings):
    with IndexWriter(folder, **settings) as writer:
        for number, document in enumerate(documents):
            how = {"indent": rng.choice([None, 1]), "ensure_ascii": rng.random() < 0.5}
            writer.add_json(json.dumps({"id": number} | document, **how).encode())


def test_selecting(tmp_path):
    rng, selections = random.Random(0), 0
    documents = [{name: random_value(rng, 4) for name in rng.sample(NAMES, 4)} for _ in range(100)]
    write(tmp_path, rng, documents)
    with Node(tmp_path) as node:
        for names in (random_names(rng) for _ in range(30)):
            paths = Paths({name: number for number, name in enumerate(names)})
            found = [hit.fields for hit in node.search("*", 100, fields=names).hits]
            expected = [selected(document, paths) or {} for document in documents]
            assert json.dumps(found) == json.dumps(expected)
            selections += sum(map(bool, found))
    assert selections > 900


@pytest.mark.parametrize("seed", range(5))
def test_a_snippet_is_of_the_longest_string_that_is_searched(tmp_path, seed):
    rng = random.Random(seed)

    def worded(value):
        if isinstance(value, dict):
            return {name: worded(member) for name, member in value.items()}
        return list(map(worded, value)) if isinstance(value, list) else "x" * rng.randint(1, 150)

    documents = [worded({name: random_value(rng, 3) for name in NAMES}) for _ in range(100)]
    weights = {name: rng.randrange(2) for name in random_names(rng)} | {"a": 0, "a.b": 1}
    write(tmp_path, rng, documents, weights=weights)
    with Node(tmp_path) as node:
        for hit, document in zip(node.search("*", 100, snippets=True).hits, documents, strict=True):
            searched = [part for weight, part in Paths(weights).parts(document, 1) if weight]
            assert hit.snippet == max(strings(searched), key=len, default="")
