"""Landlord in the cache directory, worked out on paper; and the store against a dict."""

import mmap
import random

import pytest

from searchnode import Node
from searchnode.cache.projections.store import DirectoryShape, ProjectionStore
from searchnode.native.base.counters import Counters
from searchnode.native.cache.directory import (
    PINNED,
    PROTECTED,
    Directory,
    directory_size,
    size_on_disk,
)
from searchnode.native.cache.projector import Projector

A, B, C, D = (number << 32 for number in range(1, 5))


def new_directory(slots=16, alpha=0, later_alpha=0):
    directory = Directory(mmap.mmap(-1, directory_size(slots, 1)), slots, 1)
    directory.alpha, directory.later_alpha, directory.end = alpha, later_alpha, 1 << 30
    return directory


def add(directory, hash, size, benefit, flags=0, segment=0):
    return directory.add(hash, segment, 0, size, 9, 0, benefit, flags)


def leases(directory):
    return [directory.lease(hash) for hash in (A, B, C, D)]


def test_the_shortest_lease_is_evicted_and_charged_to_all():
    directory = new_directory()
    for hash, benefit in (A, 300), (B, 100), (C, 250):
        add(directory, hash, 100, benefit)
    assert directory.evict_to(2 * size_on_disk(100)) == 1
    add(directory, D, 200, 200)
    assert leases(directory) == [2, None, 1.5, 1]
    directory.use(C, 250)
    assert directory.evict_to(size_on_disk(100)) == 2
    assert leases(directory) == [None, None, 0.5, None]


def test_a_renewal_keeps_a_share_of_the_lease():
    add(directory := new_directory(alpha=0.5, later_alpha=0.25), A, 10, 80)
    renewed = [directory.use(A, 80) or directory.lease(A) for _ in range(3)]
    assert renewed == [8 + 4, 8 + 3, 8 + 2.75]


def test_the_protected_go_last_and_the_pinned_never():
    directory = new_directory()
    for hash, benefit, flags in (A, 10, PINNED), (B, 20, PROTECTED), (C, 900, 0):
        add(directory, hash, 10, benefit, flags)
    directory.evict_to(2 * size_on_disk(10))
    assert [lease is not None for lease in leases(directory)] == [True, True, False, False]
    directory.evict_to(0)
    assert [lease is not None for lease in leases(directory)] == [True, False, False, False]


@pytest.mark.parametrize(("flags", "outcome"), [(0, 1), (PINNED, None)])
def test_a_full_window_gives_up_its_shortest_lease(flags, outcome):
    directory = new_directory()
    assert [add(directory, n << 32, 10, 10 * n, flags) for n in range(2, 18)] == [0] * 16
    assert add(directory, A, 10, 50) == outcome
    assert leases(directory) == ([5, None, 1, 2] if outcome else [None, 2, 3, 4])
    assert directory.used == 16 * size_on_disk(10)


@pytest.mark.parametrize("is_direct", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_the_store_holds_what_it_lists_within_its_budget(shared_index, tmp_path, seed, is_direct):
    rng, stored = random.Random(seed), {}
    with Node(shared_index, projection_cache=0) as node:
        snapshot = node.snapshot()
    projector, lexicon = Projector(snapshot.uncached_reader()), snapshot.segments[0].lexicon
    store = ProjectionStore(tmp_path, DirectoryShape(rng.choice([32, 500]), 1), Counters(), 0)
    store.is_direct = is_direct
    for _ in range(60):
        budget, batch = rng.choice([5000, 30_000, 30_000, 400_000]), {}
        for _ in range(rng.randint(1, 20)):
            terms = (b"w%d" % number for number in rng.sample(range(40), 2))
            built = projector.project(lexicon, 7, *terms, 1 << 20)
            built.benefit, batch[built.hash] = rng.random(), built
        store.add(list(batch.values()), budget)
        stored |= {hash: each.as_stored() for hash, each in batch.items()}
        content, directory = (tmp_path / "projections").read_bytes(), store.directory
        extents = [directory.extent(slot) for slot in directory.in_order(True)]
        listed = [data for hash, data in stored.items() if directory.lease(hash) is not None]
        found = [content[offset : offset + size] for offset, size in extents]
        assert sorted(found) == sorted(data + bytes(-len(data) % 32) for data in listed)
        assert directory.used == sum(map(len, found)) <= len(content) <= budget
    assert 0 < len(found) < len(stored)
    store.close()
