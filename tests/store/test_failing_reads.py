"""Files that fail or change under an open node. It gives the right answer, or names the file."""

import os
import random
import shutil
import tarfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from searchnode import IndexWriter, Node
from searchnode.errors import DamagedIndexError
from searchnode.node import Hosting
from tests.support.budgets import cases, largest_segment, tight_node
from tests.support.corpora import seeded_queries

WAYS = pytest.mark.parametrize("open_node", [Node, tight_node], ids=["page cache", "direct"])
SMALL = {"block_cache": "30KB", "result_cache": "10KB"}


def failures(node, path, some_cases):
    """How many searches fail. The others must be right."""
    messages = []
    for case in some_cases:
        try:
            case.check(node)
        except DamagedIndexError as error:
            messages.append(str(error))
    assert all(str(path) in message for message in messages)
    return len(messages)


@contextmanager
def unreadable(file):
    """Its descriptors become a folder's, which no read succeeds on."""
    descriptors = [each for each in (file.descriptor, file.direct_descriptor) if each >= 0]
    kept, folder = list(map(os.dup, descriptors)), os.open(file.path.parent, os.O_RDONLY)
    for descriptor in descriptors:
        os.dup2(folder, descriptor, inheritable=False)
    try:
        yield
    finally:
        for descriptor, former in zip(descriptors, kept, strict=True):
            os.dup2(former, descriptor, inheritable=False)
        for each in (*kept, folder):
            os.close(each)


@WAYS
def test_reads_fail_and_then_work_again(own_corpus_index, open_node):
    rng = random.Random(0)
    with open_node(own_corpus_index, **SMALL) as node:
        for segment in node.snapshot().segments:
            with unreadable(file := segment.file):
                assert failures(node, file.path, rng.sample(cases(), 20))
                with pytest.raises(DamagedIndexError, match=file.path.name):
                    node.require_sound()
            node.require_sound()
            assert not failures(node, file.path, rng.sample(cases(), 10))
        node.clear_caches()
        with (
            unreadable(file := node.snapshot().segments[0].file),
            pytest.raises(DamagedIndexError, match=f"{file.path} cannot be read: Is a directory"),
        ):
            node.document("1")


@WAYS
def test_overwritten_bytes(corpus_index, tmp_path, open_node):
    rng, failed = random.Random(1), 0
    path = largest_segment(index := shutil.copytree(corpus_index, tmp_path / "index"))
    sound = path.read_bytes()
    with open_node(index, **SMALL) as node, path.open("r+b", buffering=0) as file:
        for size in (1, 1, 4, 600, 4096):
            for _ in range(8):
                damage = rng.choice([bytes, rng.randbytes])(size)
                os.pwrite(file.fileno(), damage, rng.randrange(len(sound) - size))
            failed += failures(node, path, rng.sample(cases(), 15))
            os.pwrite(file.fileno(), sound, 0)
            node.require_sound()
        assert not failures(node, path, cases()[:30])
    assert failed


@WAYS
def test_overwritten_bytes_in_format_1(tmp_path, open_node):
    with tarfile.open(Path(__file__).parents[1] / "fixtures/format-1.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    path, queries = max(tmp_path.rglob("*.segment"), key=os.path.getsize), seeded_queries(0, 40)
    with open_node(path.parent, block_cache=0, result_cache=0, projection_cache=0) as node:
        expected, sound, failed = [node.search(q).hits for q in queries], path.read_bytes(), 0
        for start in range(0, 20_000, 4001):
            damaged = bytearray(sound)
            damaged[start::20_000] = bytes(byte ^ 1 for byte in sound[start::20_000])
            path.write_bytes(damaged)
            for q, hits in zip(queries, expected, strict=True):
                try:
                    assert node.search(q).hits == hits
                except DamagedIndexError as error:
                    failed += str(path) in str(error)
    assert failed


@WAYS
@pytest.mark.parametrize("is_searched", [True, False], ids=["searched", "idle"])
@pytest.mark.parametrize("is_renamed", [True, False], ids=["by rename", "in place"])
def test_a_segment_is_cut_and_restored(own_corpus_index, open_node, is_searched, is_renamed):
    """A node that is not ready gets no searches, and so must recover without any."""
    path = largest_segment(own_corpus_index)
    sound = path.read_bytes()
    with open_node(own_corpus_index, **SMALL) as node:
        for size in (0, len(sound) // 2 + 1):
            os.truncate(path, size)
            assert not is_searched or failures(node, path, cases()[:15])
            with pytest.raises(DamagedIndexError, match=f"{path} has {size} bytes"):
                node.require_sound()
            (restored := path.with_suffix(".copy") if is_renamed else path).write_bytes(sound)
            restored.rename(path)
            node._refresh()  # As it does by itself, ten times a second.
            node.require_sound()
            assert not failures(node, path, cases()[15:30])


@pytest.mark.parametrize("is_renamed", [True, False], ids=["by rename", "in place"])
def test_the_next_search_sees_a_commit_after_commits_was_cut(own_corpus_index, is_renamed):
    path = own_corpus_index / "commits"
    with Node(own_corpus_index) as node:
        for number, is_searched in enumerate([True, False, True], 1):
            sound = path.read_bytes()
            os.truncate(path, 0)
            assert not is_searched or node.search("fresh").total == number - 1
            (restored := path.with_suffix(".copy") if is_renamed else path).write_bytes(sound)
            restored.rename(path)
            node._refresh()
            assert node._index.commits[:] == sound  # Without it, each search would take longer.
            with IndexWriter(own_corpus_index) as writer:
                writer.add({"id": f"new {number}", "text": "fresh"})
            assert node.search("fresh").total == number


@pytest.mark.parametrize("name", ["directory", "projections"])
@pytest.mark.parametrize("damage", ["cut", "cut and restored", "renamed", "older", "overwritten"])
def test_projections_come_back_after_any_damage(corpus_indexes, tmp_path, name, damage):
    rng = random.Random(name + damage)
    settings = SMALL | {"projection_policy": "landlord-basic", "projection_benefit": "scan"}
    settings |= {"projection_cache": "100KB", "result_cache": 0}
    hosting, queries = Hosting(private_folder=tmp_path), seeded_queries(3, 24)
    with tight_node(corpus_indexes["tiny"], hosting=hosting, **settings) as node:
        expected = {q: node.search(q, fields=[], cache=False).hits for q in queries}

        def hits_of(some, is_building=True):
            before = node.stats()["levels"]["projection"]["hits"]
            for q in some:
                if is_building:
                    node.do_chores()
                node._refresh()
                assert node.search(q, fields=[]).hits == expected[q]
            return node.stats()["levels"]["projection"]["hits"] - before

        hits_of(queries[:6])
        (path,) = tmp_path.glob(name)
        older = path.read_bytes()
        assert hits_of(queries[6:12] * 2)
        sound = path.read_bytes()
        overwritten = bytearray(sound)
        for place in rng.sample(range(0, len(sound), 3), len(sound) // 10):
            overwritten[place] = rng.choice([sound[place] ^ 1, rng.randrange(256)])
        path.write_bytes({"older": older, "overwritten": overwritten}.get(damage, b""))
        os.utime(path, (0, 0))  # The system's clock for files moves only every few milliseconds.
        node._blocks.clear()
        hits_of(queries[:12], is_building=False)
        if damage == "renamed":
            node.do_chores()
        if damage in ("cut and restored", "renamed"):
            (restored := tmp_path / "copy" if damage == "renamed" else path).write_bytes(sound)
            restored.rename(path)
        hits_of(queries)
        node.search(new_pair := "w7 w11", fields=[])
        node.do_chores()
        assert node.search(new_pair, fields=[], explain=True).explain["cache"] == "projection"
