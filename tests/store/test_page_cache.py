"""What reads or writes a whole index leaves the system's page cache as it was."""

import ctypes
import mmap
import os

import pytest

from searchnode import IndexWriter
from searchnode.index import upkeep
from searchnode.store import page_cache, pages
from searchnode.store.commits import watch_commits
from searchnode.store.page_cache import evict
from tests.support.budgets import cases, largest_segment, tight_node

# A B-tree's own pages are read through the page cache. Linux may read a few ahead of them.
TREE_PAGES = 16


def cached_pages(path):
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, mmap.MAP_PRIVATE) as memory:
        flags = ctypes.create_string_buffer(-(-len(memory) // mmap.PAGESIZE))
        address = ctypes.c_void_p(ctypes.addressof(ctypes.c_char.from_buffer(memory)))
        assert not ctypes.CDLL(None).mincore(address, ctypes.c_size_t(len(memory)), flags)
    return sum(flag & 1 for flag in flags.raw)


def cached_of(index):
    return {path.name: cached_pages(path) for path in index.glob("*.segment")}


@pytest.fixture(params=[True, False], ids=["direct", "no direct reads"])
def has_direct_reads(request, monkeypatch):
    for module in () if request.param else (pages, page_cache):
        monkeypatch.setattr(module, "open_direct", lambda file: -1)
    return request.param


@pytest.fixture
def cold_index(own_corpus_index, has_direct_reads):
    for path in own_corpus_index.glob("*.segment"):
        with path.open("rb") as file:
            os.fsync(file.fileno())
            evict(file.fileno())
    if any(cached_of(own_corpus_index).values()):
        pytest.skip("This file system keeps its files in memory.")
    return own_corpus_index


def test_checking_and_backing_up(cold_index, tmp_path, has_direct_reads):
    if has_direct_reads:  # Without them, what was there leaves too.
        largest_segment(cold_index).read_bytes()
    before = cached_of(cold_index)
    assert upkeep.check(cold_index)[1] == []
    upkeep.backup(cold_index, tmp_path / "backup")
    assert cached_of(cold_index) == before
    assert not any(cached_of(tmp_path / "backup").values())
    assert watch_commits(tmp_path / "backup")


def test_a_merge_beyond_the_memory_of_the_writer(cold_index, tmp_path):
    (kept := tmp_path / "kept.segment").hardlink_to(largest_segment(cold_index))
    with IndexWriter(cold_index, memory="100KB") as writer:
        writer.optimize()
    assert kept.stat().st_size > 3 * TREE_PAGES * mmap.PAGESIZE
    assert cached_pages(kept) <= TREE_PAGES
    assert sum(cached_of(cold_index).values()) <= TREE_PAGES


def test_searching_an_index_that_does_not_fit(cold_index):
    largest_segment(cold_index).read_bytes()
    with tight_node(cold_index, block_cache="30KB") as node:
        for case in cases()[:30]:
            case.check(node)
        assert not any(cached_of(cold_index).values())
