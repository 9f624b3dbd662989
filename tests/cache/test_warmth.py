"""A restart is warm, and the file that makes it so is disposable."""

import random
from contextlib import ExitStack

import pytest
import xxhash

from searchnode import IndexWriter
from searchnode.cache.warmth import LAYOUT
from searchnode.node import Hosting
from searchnode.store.memory import memory_to_share
from tests.support.budgets import cases, disk_reads, tight_node

SETTINGS = {"block_cache": "4MB", "result_cache": 0, "projection_cache": 0}


def reads_after_a_start(index, **settings):
    """Of other parts and of terms, once it has loaded what it was going to."""
    with tight_node(index, Hosting(), **SETTINGS | settings) as node:
        node.do_chores()
        stats = node.stats()
        assert not stats["is_warming"]
        assert stats["levels"]["block"]["hits"] == stats["levels"]["block"]["misses"] == 0
        for case in cases():
            case.check(node)
        reads = disk_reads(node.stats()) - disk_reads(stats)
        # What a segment lacks, such as the ends of a range, has no name.
        terms = node.stats()["disk"]["terms"]["reads"] - stats["disk"]["terms"]["reads"]
        return reads - terms, terms


@pytest.mark.parametrize("policy", ["lfu", "arc"])
def test_the_same_queries_need_few_reads_after_a_restart(own_corpus_index, policy):
    cold, warm, again = (reads_after_a_start(own_corpus_index, block_policy=policy) for _ in "123")
    assert warm == again
    assert warm[0] == 0 < cold[0]
    assert warm[1] < cold[1] / 2


def test_a_commit_leaves_the_names_of_other_segments_good(own_corpus_index):
    cold = reads_after_a_start(own_corpus_index)
    with IndexWriter(own_corpus_index) as writer:
        writer.add({"id": "new"})
        writer.delete("new")
    assert reads_after_a_start(own_corpus_index)[0] == 0 < cold[0]


def test_a_smaller_cache_loads_what_fits(own_corpus_index):
    reads_after_a_start(own_corpus_index)
    with tight_node(own_corpus_index, Hosting(), **SETTINGS | {"block_cache": "60KB"}) as node:
        node.do_chores()
        assert 0 < node.stats()["levels"]["block"]["bytes"] <= 60 << 10


def test_of_several_workers_one_loads(own_corpus_index, tmp_path):
    reads_after_a_start(own_corpus_index)
    hosting = Hosting(workers=3, metrics_folder=tmp_path)
    with memory_to_share(tmp_path), ExitStack() as stack:
        nodes = [
            stack.enter_context(tight_node(own_corpus_index, hosting, **SETTINGS)) for _ in "123"
        ]
        for node in nodes:
            node.do_chores()
        writes = [node.metrics.counters.read()["levels"]["block"]["writes"] for node in nodes]
    assert writes[0] > writes[1] == writes[2] == 0


@pytest.mark.parametrize("harm", ["cut", "flipped", "a folder", "no folder"])
def test_without_a_sound_file_a_start_is_only_cold(own_corpus_index, harm):
    cold, path = reads_after_a_start(own_corpus_index), own_corpus_index / "cache/hot"
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content if harm == "flipped" else content[:11])
    if "folder" in harm:
        path.unlink()
        path.mkdir() if harm == "a folder" else path.parent.rmdir() or path.parent.touch()
    assert reads_after_a_start(own_corpus_index) == cold


@pytest.mark.parametrize("seed", range(4))
def test_wrong_names_change_no_answer(own_corpus_index, seed):
    """Even under a checksum that holds."""
    reads_after_a_start(own_corpus_index)
    rng, path = random.Random(seed), own_corpus_index / "cache/hot"
    content = bytearray(path.read_bytes()[8:])
    for place in rng.sample(range(8, len(content)), len(content) // 8):
        content[place] = rng.choice([content[place] // 2, rng.randrange(256)])
    path.write_bytes(xxhash.xxh3_64_digest(content, LAYOUT) + content)
    assert reads_after_a_start(own_corpus_index)[0] > 0
