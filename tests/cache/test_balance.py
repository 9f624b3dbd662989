"""The budget divides itself between results and blocks."""

import random

import pytest

from searchnode import Node
from searchnode.node import Hosting
from tests.support.corpora import write

pytestmark = pytest.mark.slow

WORDS = [f"v{n}" for n in range(3000)]
MEMORY = 5 << 19


@pytest.fixture(scope="module")
def wide_index(tmp_path_factory):
    """Its lists take twice the caches' memory."""
    rng = random.Random(0)
    documents = [(str(n), rng.sample(WORDS, 100)) for n in range(20_000)]
    return write(tmp_path_factory.mktemp("wide"), documents, positions=False, store=False)


def shares_after(node, queries):
    for number, q in enumerate(queries, 1):
        node.search(q, fields=())
        if number % 500 == 0:
            node.do_chores()
            stats = node.stats()
            assert sum(stats["memory"].values()) <= MEMORY
    return [stats["levels"][name]["capacity_bytes"] for name in ("result", "block")]


def test_memory_follows_the_traffic(wide_index, tmp_path):
    rng = random.Random(1)
    recurring = [" ".join(rng.sample(WORDS, 3)) for _ in range(600)]
    hosting = Hosting(private_folder=tmp_path)
    with Node(wide_index, memory=MEMORY, projection_cache=0, hosting=hosting) as node:
        first, both = node.shares.result, node.shares.result + node.shares.block
        repeating = shares_after(node, rng.choices(recurring, k=40_000))
        hits = node.stats()["levels"]["result"]["hits"]
        assert all(node.search(q, fields=()) for q in recurring)
        assert node.stats()["levels"]["result"]["hits"] - hits > 500
        fresh = shares_after(node, (" ".join(rng.sample(WORDS, 2)) for _ in range(40_000)))
    # They need 600 entries of 288 bytes, and are not to get much more.
    assert 2 * 600 * 288 > repeating[0] > 4 * first > 2 * fresh[0]
    assert sum(repeating) == sum(fresh) == both


def test_a_level_with_a_size_of_its_own_keeps_it(wide_index, tmp_path):
    rng, hosting = random.Random(1), Hosting(private_folder=tmp_path)
    recurring = [" ".join(rng.sample(WORDS, 3)) for _ in range(600)]
    with Node(wide_index, memory=MEMORY, result_cache="30KB", hosting=hosting) as node:
        assert shares_after(node, rng.choices(recurring, k=3000))[0] == 30 << 10
