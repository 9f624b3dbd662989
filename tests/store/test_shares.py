"""How a node's budget is found, refused and divided."""

import random
import re

import pytest

from searchnode import IndexWriter, Node
from searchnode.cache.settings import CacheSettings
from searchnode.cache.shares import MB, Footprint, divide
from searchnode.errors import IndexWarning, SettingError
from searchnode.store import memory
from tests.support.budgets import cases, disk_reads, least_memory
from tests.support.corpora import random_documents, write

GB, UNLIMITED = 1 << 30, 9223372036854771712


def random_division(rng):
    """Settings, a catalog's sizes, and the rest of the arguments of `divide`."""
    size = int(2 ** rng.uniform(14, 36))
    deletions = rng.choices([0, 999], k=rng.randint(0, 3))
    total = size * len(deletions)
    catalog = Footprint(
        file_bytes=total,
        posting_bytes=total // 3,
        resident_bytes=total // 300,
        deletion_bytes=sum(deletions),
    )
    levels = {
        f"{level}_cache": rng.choice(["auto", "auto", "auto", 0, "10%", rng.randrange(2 * size)])
        for level in ("result", "projection", "block")
    }
    rest = catalog, rng.choice([1, 4, 64]), rng.choice([0, 0, MB])
    least = divide(CacheSettings(memory=1, **levels), 0, *rest).least
    budget = least + int(rng.choice([0, 0.1, 2, 3, 8, 100]) * rng.random() * size)
    return CacheSettings(memory=budget, **levels), budget, *rest


def test_the_shares_never_exceed_the_budget():
    rng, ways = random.Random(0), set()
    for _ in range(4000):
        shares = divide(*(arguments := random_division(rng)), rng.random() < 0.5)
        shares.require_enough()
        held = shares.resident, shares.working, shares.result, shares.block, shares.page_cache
        held += shares.directory, shares.serving
        assert min(held) >= 0
        assert sum(held) <= shares.budget == arguments[1], (arguments[0], shares)
        ways.add(shares.is_direct)
    assert ways == {False, True}


def test_the_setting_of_a_level_fixes_its_share():
    rng = random.Random(1)
    for _ in range(1000):
        settings, _, catalog, *_ = arguments = random_division(rng)
        shares = divide(*arguments)
        for level in ("result", "projection", "block"):
            if not settings.is_automatic(level):
                assert getattr(shares, level) == settings.size(level).in_bytes(
                    catalog.posting_bytes
                )


@pytest.mark.parametrize("settings", [{}, {"block_cache": "3MB", "result_cache": "2MB"}])
def test_too_little_is_refused_with_the_least_that_will_do(corpus_indexes, settings):
    index = corpus_indexes["usual"]
    with pytest.raises(SettingError, match="too little") as refusal:
        Node(index, memory=least_memory(index, **settings) - 1, **settings)
    least = int(re.search(r"The least that will do is (\d+)MB", str(refusal.value))[1])
    with pytest.raises(SettingError, match=f"is {least}MB"):
        Node(index, memory=f"{least - 1}MB", **settings)
    with Node(index, memory=f"{least}MB", **settings) as node:
        for case in cases()[:20]:
            case.check(node)
        levels = node.stats()["levels"]
    if settings:
        assert [levels[each]["capacity_bytes"] for each in ("block", "result")] == [3 * MB, 2 * MB]


@pytest.fixture
def limit_memory(tmp_path, monkeypatch):
    """With plain files in place of the system's, on a machine of 8 GB."""
    monkeypatch.setattr(memory, "CGROUPS", tmp_path / "cgroup")
    monkeypatch.setattr(memory, "OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "physical_memory", lambda: 8 * GB)

    def limit(own, files):
        if own is not None:
            memory.OWN_CGROUPS.write_text(own)
        for name, value in files.items():
            (memory.CGROUPS / name).parent.mkdir(parents=True, exist_ok=True)
            (memory.CGROUPS / name).write_text(f"{value}\n")

    return limit


@pytest.mark.parametrize(
    ("own", "files", "expected"),
    [
        (None, {}, 8 * GB),
        ("0::/\n", {"memory.max": "max"}, 8 * GB),
        ("0::/\n", {"memory.max": 16 * GB}, 8 * GB),
        ("0::/a/b:c\n", {"a/b:c/memory.max": GB, "a/memory.max": 2 * GB}, GB),
        ("0::/a/b\n", {"a/b/memory.max": "max", "a/memory.max": GB, "c/memory.max": MB}, GB),
        ("0::/seen/from/the/host\n", {"memory.max": GB}, GB),
        ("4:memory:/a\n", {"memory/a/memory.limit_in_bytes": UNLIMITED}, 8 * GB),
        ("5:cpu:/b\n4:io,memory:/a\n0::/\n", {"memory/a/memory.limit_in_bytes": GB}, GB),
        ("5:cpu:/b\n4:memory:/a\n", {"memory/b/memory.limit_in_bytes": GB}, 8 * GB),
        ("4:memory:/docker/1f\n", {"memory/memory.limit_in_bytes": GB}, GB),
    ],
)
def test_the_limit_of_a_container(limit_memory, own, files, expected):
    limit_memory(own, files)
    assert memory.allowed_memory() == expected


def test_without_a_budget_a_node_takes_half_of_what_is_allowed(corpus_indexes, limit_memory):
    limit_memory("0::/\n", {"memory.max": 64 * MB})
    for setting, expected in ((None, 32 * MB), ("25%", 16 * MB), ("5MB", 5 * MB)):
        with Node(corpus_indexes["usual"], memory=setting) as node:
            assert node.stats()["memory_budget_bytes"] == expected
    limit_memory("0::/\n", {"memory.max": MB})
    with Node(corpus_indexes["usual"]) as node:
        assert node.shares.is_direct
        cases()[1].check(node)


def test_an_index_that_outgrows_its_budget_is_served_with_a_warning(tmp_path):
    index = write(tmp_path, random_documents(random.Random(2), 300))
    with Node(index, memory=least_memory(index)) as node:
        write(index, [("new", ["fresh"])])
        with pytest.warns(IndexWarning, match="The least that will do is 2MB"):
            assert node.search("fresh").total == 1


def test_a_budget_of_auto_is_the_default(corpus_indexes):
    with Node(corpus_indexes["usual"], memory="auto") as node:
        assert node.shares.budget == memory.allowed_memory() // 2


def test_a_growing_index_moves_to_direct_reads_and_back(tmp_path):
    rng, new_words = random.Random(2), iter(["w3", "w4", "w5"])
    index = write(tmp_path, random_documents(rng, 300))
    with Node(index, memory="2MB", result_cache=0) as node, Node(index) as roomy:

        def reads_directly():
            before = disk_reads(node.stats())
            for q in (next(new_words), "w1 w2", '"w0 w1"'):
                assert node.search(q).hits == roomy.search(q).hits
            stats = node.stats()
            assert sum(stats["memory"].values()) <= 2 * MB
            assert node.snapshot().is_direct == (not stats["memory"]["page_cache"])
            assert disk_reads(stats) > before or not node.shares.is_direct
            return node.shares.is_direct

        assert not reads_directly()
        with IndexWriter(index) as writer:
            for number in range(20):
                writer.add({"id": f"noise {number}", "text": rng.randbytes(40_000).hex()})
        assert reads_directly()
        with IndexWriter(index) as writer:
            assert all(writer.delete(f"noise {number}") for number in range(20))
            writer.optimize()
        assert not reads_directly()
