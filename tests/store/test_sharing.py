"""Processes that share one block cache, and are killed at any instruction."""

import os
import random
import signal
import sys
import time
from contextlib import ExitStack, contextmanager

import psutil
import pytest

from searchnode.cache.settings import BLOCK_POLICIES
from searchnode.node import Hosting
from searchnode.store.memory import BLOCKS, memory_to_share
from tests.support.budgets import cases, disk_reads, search_for_ever, tight_node
from tests.support.forks import PRELOADED

SMALL = {"block_cache": "200KB", "result_cache": 0}


@pytest.fixture
def hosting(tmp_path):
    with memory_to_share(tmp_path):
        yield Hosting(workers=4, metrics_folder=tmp_path, stays_warm=False)


@contextmanager
def searching(index, hosting, settings, seed):
    """It is killed at the end, and must not have ended before."""
    some, has_started = random.Random(seed).sample(cases(), 20), PRELOADED.Event()
    arguments = index, hosting, settings, some, has_started
    (process := PRELOADED.Process(target=search_for_ever, args=arguments)).start()
    try:
        assert has_started.wait(120)
        yield psutil.Process(process.pid)
    finally:
        process.kill()
        process.join()
    assert process.exitcode == -signal.SIGKILL


def stop(process, hosting, with_the_lock):
    """The cache's first word is the id of the process that holds its lock."""
    with (hosting.metrics_folder / BLOCKS).open("rb") as blocks:
        while True:
            process.suspend()
            while process.status() != psutil.STATUS_STOPPED:
                os.sched_yield()
            holder = int.from_bytes(os.pread(blocks.fileno(), 8, 0), sys.byteorder)
            if (holder == process.pid) == with_the_lock:
                return
            process.resume()
            time.sleep(0.0001)  # For it to get somewhere else.


def own_hits(node, some_cases):
    before = node.metrics.counters.read()["levels"]["block"]["hits"]
    for case in some_cases:
        case.check(node)
    return node.metrics.counters.read()["levels"]["block"]["hits"] - before


def test_what_one_worker_has_read_another_does_not(corpus_index, hosting):
    with ExitStack() as stack:
        first, *others = (
            stack.enter_context(tight_node(corpus_index, hosting, block_cache="4MB"))
            for _ in range(4)
        )
        own_hits(first, cases()[:30] * 2)
        reads = disk_reads(first.stats())
        assert all(own_hits(node, cases()[:30]) for node in others)
        assert disk_reads(first.stats()) == reads > 0
        assert len({node.stats()["levels"]["block"]["bytes"] for node in (first, *others)}) == 1


def recovers(node, rng):
    """A cache whose lock died with its holder is passed by until its readers have left."""
    return any(own_hits(node, [case] * 2) for case in rng.choices(cases(), k=2000))


@pytest.mark.slow
@pytest.mark.parametrize("policy", BLOCK_POLICIES)
def test_a_worker_is_killed_with_the_lock(corpus_indexes, hosting, policy):
    index, rng = corpus_indexes["tiny"], random.Random(policy)
    settings = SMALL | {"block_policy": policy}
    with tight_node(index, hosting, **settings) as node:
        with searching(index, hosting, settings, policy) as victim:
            own_hits(node, rng.sample(cases(), 3))
            stop(victim, hosting, with_the_lock=True)
        assert recovers(node, rng)
        own_hits(node, rng.sample(cases(), 10))


@pytest.mark.slow
def test_what_a_stopped_worker_is_reading_outlasts_the_death_of_others(corpus_indexes, hosting):
    index, rng = corpus_indexes["tiny"], random.Random(0)
    with (
        tight_node(index, hosting, **SMALL) as node,
        searching(index, hosting, SMALL, 0) as survivor,
    ):
        for seed, with_the_lock in enumerate([False, True], 1):
            stop(survivor, hosting, with_the_lock=False)
            with searching(index, hosting, SMALL, seed) as victim:
                own_hits(node, rng.sample(cases(), 5))
                stop(victim, hosting, with_the_lock)
            own_hits(node, rng.sample(cases(), 5))
            survivor.resume()
            assert recovers(node, rng)


@pytest.mark.slow
def test_a_worker_that_is_stopped_with_the_lock_is_passed_by(corpus_indexes, hosting):
    index = corpus_indexes["tiny"]
    with tight_node(index, hosting, **SMALL) as node, searching(index, hosting, SMALL, 0) as victim:
        stop(victim, hosting, with_the_lock=True)
        assert not own_hits(node, cases()[1:2])
        victim.resume()
        assert recovers(node, random.Random(0))
