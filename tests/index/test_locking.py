"""A writer acts only on the folder that it locked, whatever is renamed or unlinked meanwhile."""

import os
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from searchnode import IndexWriter, Node, SearchnodeError
from searchnode.cluster.building import building
from searchnode.cluster.manifest import Manifest
from searchnode.errors import IndexBusyError, SettingError
from searchnode.index import upkeep
from searchnode.index.schema.settings import Schema
from tests.support.clusters import build, run_here
from tests.support.corpora import seeded_queries, write
from tests.support.loading import held
from tests.support.oracle import page_of
from tests.support.processes import eventually, serving

pytestmark = pytest.mark.slow


def files_of(directory):
    return {path: path.read_bytes() for path in directory.rglob("*") if path.is_file()}


def by_renaming(index, backup):
    index.rename(index.with_name("old"))
    backup.rename(index)


def by_removing(index, backup):
    shutil.rmtree(index)
    backup.rename(index)


def by_moving_the_files(index, backup):
    for path in index.iterdir():
        path.unlink()
    for path in backup.iterdir():
        path.rename(index / path.name)


def by_copying_over(index, backup):
    shutil.copytree(backup, index, dirs_exist_ok=True)


@pytest.fixture
def backed_up(tmp_path):
    """The index has since been rewritten, so the two have no segment in common."""
    index = write(tmp_path / "index", [("kept", ["word"])])
    upkeep.backup(index, tmp_path / "backup")
    with IndexWriter(index) as writer:
        writer.add({"id": "later"})
        writer.optimize()
    return index, tmp_path / "backup"


@pytest.mark.parametrize("ending", ["commit", "optimize", "close"])
@pytest.mark.parametrize("adds_first", [False, True])
@pytest.mark.parametrize(
    "restore", [by_renaming, by_removing, by_moving_the_files, by_copying_over]
)
def test_a_restore_during_a_write_fails_the_write_and_is_unharmed(
    backed_up, restore, adds_first, ending
):
    index, backup = backed_up
    writer = IndexWriter(index)

    def finish():
        writer.add({"id": "second"})
        getattr(writer, ending)()

    if adds_first:
        writer.add({"id": "first"})
    restore(index, backup)
    try:
        finish()
        code = None
    except SearchnodeError as error:
        code = error.code
    assert code == "index_moved" or (ending, code) == ("close", None)
    assert (upkeep.check(index)[1], list(held(index))) == ([], ["kept"])
    if restore is by_renaming:
        assert list(held(index.with_name("old"))) == ["kept", "later"]
    assert list(held(write(index, [("again", [])]))) == ["kept", "again"]


def test_a_link_that_is_turned_elsewhere_during_a_write(backed_up, tmp_path):
    (link := tmp_path / "live").symlink_to("index")
    with IndexWriter(link) as writer:
        writer.add({"id": "first"})
    writer = IndexWriter(link)
    (tmp_path / "draft").symlink_to("backup")
    (tmp_path / "draft").replace(link)
    writer.add({"id": "second"})
    with pytest.raises(SearchnodeError, match="was moved or replaced"):
        writer.commit()
    assert [list(held(each)) for each in backed_up] == [["kept", "later", "first"], ["kept"]]


def test_a_change_of_the_working_directory_moves_nothing(tmp_path, monkeypatch):
    other = write(tmp_path / "other/index", [("other", [])])
    monkeypatch.chdir(tmp_path)
    with IndexWriter("index") as writer:
        monkeypatch.chdir(other.parent)
        writer.add({"id": "own"})
    assert (list(held(tmp_path / "index")), list(held(other))) == (["own"], ["other"])


def test_a_writer_that_waited_through_a_restore_writes_to_the_restored(backed_up):
    index, backup = backed_up
    first = IndexWriter(index)
    with ThreadPoolExecutor(1) as thread:
        waiting = thread.submit(write, index, [("waited", [])])
        threading.Event().wait(0.1)
        by_renaming(index, backup)
        waiting.result()
    first.close()
    assert list(held(index)) == ["kept", "waited"]


@pytest.mark.parametrize("exists", [True, False])
def test_a_first_writer_that_gives_up_leaves_one_writer(tmp_path, exists):
    index = tmp_path if exists else tmp_path / "new"
    first = IndexWriter(index)
    with ThreadPoolExecutor(1) as thread:
        waiting = thread.submit(IndexWriter, index)
        threading.Event().wait(0.1)
        first.close()
        with waiting.result() as second:
            second.add({"id": "second"})
            with pytest.raises(IndexBusyError):
                IndexWriter(index, wait=0)
    assert list(held(index)) == ["second"]


def test_removing_the_commits_file_breaks_no_lock(backed_up):
    index, _ = backed_up
    with Node(index) as node:
        with IndexWriter(index) as writer:
            (index / "commits").unlink()
            with pytest.raises(IndexBusyError):
                IndexWriter(index, wait=0)
            writer.add({"id": "new", "text": "word"})
        assert node.search("word").total == 2


def test_a_backup_locks_its_destination_and_cleans_up_only_that(backed_up, tmp_path):
    index, backup = backed_up
    destination, before = tmp_path / "copy", held(backup)

    def swap_and_fail(size):
        with pytest.raises(IndexBusyError):
            IndexWriter(destination, wait=0)
        with pytest.raises(SettingError, match="in the way"):
            upkeep.backup(index, destination)
        by_renaming(destination, backup)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        upkeep.backup(index, destination, swap_and_fail)
    assert (held(destination), list((tmp_path / "old").iterdir())) == (before, [])


def test_a_restore_during_the_build_of_a_cluster(tmp_path):
    for _ in range(2):
        backup = build(tmp_path / "backup", [{"id": "kept"}], 2)
    shards = build(tmp_path / "shards", [{"id": "a"}, {"id": "b"}], 2)
    with building(shards, 2, Schema()) as draft:
        draft.add_json(b'{"id": "c"}')
        by_renaming(shards, backup)
        before = files_of(shards)
        with pytest.raises(SearchnodeError, match="was moved or replaced"):
            draft.publish(run_here, "64MB", 1)
    assert (files_of(shards), Manifest.read(tmp_path / "old").documents) == (before, 2)


def test_projections_go_to_the_folder_that_is_in_place(index, tmp_path, oracle):
    def has_answered_from_projections():
        before = node.stats()["levels"]["projection"]["hits"]
        for q in seeded_queries(1, 60):
            assert page_of(node.search(q)) == oracle.page(q.split())
        return node.stats()["levels"]["projection"]["hits"] > before

    upkeep.backup(index, tmp_path / "backup")
    store = index / "cache/projections"
    with Node(index, result_cache=0, projection_benefit="scan") as node:
        eventually(has_answered_from_projections)
        by_renaming(index, tmp_path / "backup")
        eventually(lambda: has_answered_from_projections() and (index / "cache/directory").exists())
        eventually(lambda: has_answered_from_projections() and store.stat().st_size)


def test_a_node_follows_a_folder_that_is_swapped_away_and_back(backed_up):
    index, backup = backed_up
    with Node(index) as node:
        for documents in (1, 2, 1, 2):
            assert node.search('"word word" OR word').total == 1
            by_renaming(index, backup)
            index.with_name("old").rename(backup)
            eventually(lambda n=documents: node.stats()["documents"] == n)


def test_every_worker_finds_a_write_that_follows_a_swap(backed_up):
    index, backup = backed_up
    with serving(index, "--workers", 2, patches={}) as server:
        for number in range(10):
            by_renaming(index, backup)
            index.with_name("old").rename(backup)
            server.client.post("/documents", json={"id": number}).raise_for_status()
            statuses = {server.get_anew(f"/documents/{number}").status_code for _ in range(6)}
            assert statuses == {200}


def test_a_write_over_http_never_makes_a_removed_index_anew(backed_up):
    index, _ = backed_up
    with serving(index) as server:
        shutil.rmtree(index)
        response = server.client.post("/documents", json={"id": "a"})
        assert (response.status_code, index.exists()) == (503, False)


@pytest.mark.parametrize("create", [True, False])
def test_a_folder_that_comes_and_goes_is_never_taken_for_a_file(tmp_path, monkeypatch, create):
    """It is moved away just after the first look at its name."""
    index, away = write(tmp_path / "index", [("a", ["w"])]), tmp_path / "away"
    look = os.stat

    def look_and_move(path, **options):
        try:
            return look(path, **options)
        finally:
            if path == index and not os.path.lexists(away):
                index.rename(away)

    monkeypatch.setattr(os, "stat", look_and_move)
    with closing(IndexWriter(index, create=create, wait=1)) as writer:
        assert "a" in writer


@pytest.mark.parametrize("create", [True, False])
@pytest.mark.parametrize("name", ["file", "file/index"])
def test_a_file_is_not_taken_for_a_folder(tmp_path, name, create):
    (tmp_path / "file").write_text("text")
    with pytest.raises(SettingError, match="is a file"):
        IndexWriter(tmp_path / name, create=create)
