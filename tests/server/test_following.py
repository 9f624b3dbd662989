"""Copies that take only what is new: a follower, and a backup that is brought up to date."""

import os
import random
from contextlib import ExitStack

import pytest

from searchnode import Client, IndexWriter, Node, SearchnodeError
from searchnode.errors import DamagedIndexError, SettingError
from searchnode.index import upkeep
from searchnode.index.catalog import read_catalog
from searchnode.index.copies import Copy
from tests.support.corpora import seeded_queries
from tests.support.processes import descendants, eventually, halt, run, serving, started

KEY = {"SEARCHNODE_API_KEY": "secret"}


def test_a_backup_is_brought_up_to_date_by_what_is_new(index, tmp_path):
    upkeep.backup(index, backup := tmp_path / "backup")
    with IndexWriter(index) as writer:
        writer.add({"id": "new", "text": "fresh"})
    catalog, size = upkeep.update_backup(index, backup)
    assert (size, upkeep.check(backup)) == (catalog.segments[-1].file_size, (catalog, []))
    with IndexWriter(index) as writer:
        writer.optimize()
    assert "holds 6,001 documents" in run("backup", index, backup, "--update").stdout
    assert {path.name for path in backup.glob("*.segment*")} == read_catalog(index).names
    with pytest.raises(SettingError, match="is no copy"):
        upkeep.update_backup(backup, index)
    with IndexWriter(backup) as writer:
        writer.delete("new")
    with pytest.raises(SettingError, match="has been written to"):
        upkeep.update_backup(index, backup)


def damage(folder):
    with next(folder.glob("*.segment")).open("r+b") as segment:
        segment.write(bytes(1 << 16))


def test_an_update_mends_a_backup_and_never_takes_it_back(index, tmp_path):
    upkeep.backup(index, older := tmp_path / "older")
    damage(older)
    catalog, size = upkeep.update_backup(index, older)
    assert (size, upkeep.check(older)) == (catalog.file_bytes, (catalog, []))
    with IndexWriter(index) as writer:
        writer.add({"id": "new"})
    upkeep.backup(index, tmp_path / "newer")
    with pytest.raises(SettingError, match="later commits"):
        upkeep.update_backup(older, tmp_path / "newer")


@pytest.mark.slow
def test_a_follower_mends_its_copy_and_tells_of_a_swap(index, tmp_path, capfd):
    upkeep.backup(index, copy := tmp_path / "copy")
    damage(copy)
    with IndexWriter(tmp_path / "other") as writer:
        writer.add({"id": "only"})
    with serving(index) as leader, serving(copy, "--follow", leader.url) as follower:
        assert upkeep.check(copy) == (read_catalog(index), [])
        index.rename(tmp_path / "former")
        (tmp_path / "other").rename(index)
        eventually(lambda: follower.client.get("/documents/only").status_code == 200)
        eventually(lambda: "had 6,000 documents, and now has 1." in capfd.readouterr().err)


def test_a_copy_goes_on_from_any_break_and_takes_no_wrong_byte(index, tmp_path):
    def fetch(info, start):
        content = (index / info.name).read_bytes()[start:]
        fetched.append(size := min(rng.randrange(300_000), len(content)))
        yield content[:size]
        if size < len(content):
            raise ConnectionError

    def is_copied():
        with Copy(tmp_path / "copy") as copy:
            try:
                return copy.update(catalog, fetch) >= 0
            except ConnectionError:
                return False

    rng, catalog, fetched = random.Random(0), read_catalog(index), []
    with Copy(tmp_path / "copy") as copy, pytest.raises(DamagedIndexError, match="checksum"):
        copy.update(catalog, lambda info, start: [bytes(info.file_size)])
    eventually(is_copied)
    assert (len(fetched) > 2, sum(fetched)) == (True, catalog.file_bytes)
    assert upkeep.check(tmp_path / "copy") == (catalog, [])


@pytest.mark.slow
def test_a_follower_answers_as_its_leader_also_after_either_is_killed(index, tmp_path):
    def answers(client):
        return [(each.hits, each.total) for each in client.search_all(queries)]

    def write_and_compare():
        for _ in range(8):
            leader.add({"id": rng.randrange(50), "text": rng.choice(queries)} for _ in range(5))
            leader.delete(rng.randrange(50))
        eventually(lambda: follower.stats()["generation"] == leader.stats()["generation"])
        assert answers(follower) == answers(leader)

    def follow():
        server = stack.enter_context(serving(tmp_path / "copy", "--follow", first.url, env=KEY))
        return server, stack.enter_context(Client(server.url, "secret"))

    rng, queries = random.Random(0), seeded_queries(2, 100)
    with ExitStack() as stack:
        first = stack.enter_context(serving(index, env=KEY))
        assert "LEADER_KEY" in run("serve", tmp_path / "copy", "--follow", first.url).stderr
        leader = stack.enter_context(Client(first.url, "secret", retries=12))
        second, follower = follow()
        write_and_compare()
        with pytest.raises(SearchnodeError, match="follows another"):
            follower.put("a", {})

        halt(second.process.pid)
        leader.put("while it was away", {"text": queries[0]})
        second, follower = follow()
        write_and_compare()
        assert (
            follower.stats()["server"]["copied_bytes"] < read_catalog(index).segments[0].file_size
        )

        expected = answers(leader)
        for pid in (*descendants(first.process.pid), first.process.pid):
            os.kill(pid, 9)
        eventually(lambda: follower.stats()["server"]["follower_lag_seconds"] > 1)
        assert answers(follower) == expected
        stack.enter_context(started("serve", index, "--port", first.client.base_url.port, env=KEY))
        leader.change_settings(language="english")
        leader.wait_for_rebuild(60)
        write_and_compare()
        eventually(lambda: follower.stats()["server"]["follower_lag_seconds"] < 1)
    with Node(tmp_path / "copy") as node:
        assert node.document("while it was away")
