"""A cluster's folder."""

import pytest

from searchnode import IndexWriter, Node
from searchnode.cache.settings import CacheSettings
from searchnode.cluster.building import building
from searchnode.cluster.manifest import Manifest, shard_of, shard_path
from searchnode.cluster.shard_node import NodeSettings, ShardNode
from searchnode.errors import DocumentError, NoIndexError, SettingError
from searchnode.index.schema.settings import Schema
from searchnode.ingest.loader import Loader
from searchnode.server.access import Access
from searchnode.service.interface import Limits
from tests.support.clusters import build, run_here
from tests.support.processes import run

DOCUMENTS = [{"id": number, "text": "fig"} for number in range(20)]


def shards_of(directory):
    manifest = Manifest.read(directory)
    return [shard_path(directory, manifest.build, shard) for shard in range(len(manifest.shards))]


def ids_in(shard):
    with Node(shard) as node:
        return sorted(hit.id for hit in node.search("fig", 100).hits)


def test_the_hash_is_part_of_the_format():
    assert shard_of(b"", 1000) == 0x2D06800538D394C2 % 1000  # XXH3-64's published value.


def test_shards_are_plain_indexes_and_the_last_of_an_id_wins(tmp_path):
    build(tmp_path, [*DOCUMENTS, {"id": "7", "text": "plum"}], 3)
    for number, shard in enumerate(shards_of(tmp_path)):
        own = [str(id) for id in range(20) if id != 7 and shard_of(b"%d" % id, 3) == number]
        assert ids_in(shard) == sorted(own)
    assert Manifest.read(tmp_path).documents == 20


def test_a_shard_may_be_empty(tmp_path):
    for shard in shards_of(build(tmp_path, DOCUMENTS[:1], 3)):
        with Node(shard) as node:
            assert node.search("fig").total == node.stats()["documents"]


def test_documents_without_ids_are_numbered_past_the_others(tmp_path):
    (tmp_path / "a.csv").write_text("id,text\n5,fig\n")
    (tmp_path / "b.jsonl").write_text('{"text": "fig"}\n' * 2)
    with building(tmp_path / "cluster", 1, Schema()) as draft:
        for name in ("a.csv", "b.jsonl"):
            Loader(draft).load(tmp_path / name)
        draft.publish(run_here, "1MB", 1)
    assert ids_in(*shards_of(tmp_path / "cluster")) == ["5", "6", "7"]


def test_a_bad_record_names_its_line_and_changes_nothing(tmp_path):
    directory = build(tmp_path / "cluster", DOCUMENTS, 2)
    before = sorted(directory.rglob("*"))
    (tmp_path / "bad.jsonl").write_text('{"id": 1, "year": 1}\n{"id": 2, "year": "soon"}\n')
    for place in (directory, tmp_path / "new"):
        with (
            pytest.raises(DocumentError, match="line 2"),
            building(place, 2, Schema(numbers=("year",))) as draft,
        ):
            Loader(draft).load(tmp_path / "bad.jsonl")
    assert (sorted(directory.rglob("*")), (tmp_path / "new").exists()) == (before, False)


def test_two_builds_are_kept(tmp_path):
    builds = [Manifest.read(build(tmp_path, DOCUMENTS, 2)).build for _ in range(3)]
    with pytest.raises(DocumentError):
        build(tmp_path, [{"id": 1, "year": "soon"}], 2, numbers=["year"])
    assert {path.name for path in (tmp_path / "builds").iterdir()} == set(builds[1:])


def test_a_cluster_is_checked_exported_and_backed_up(tmp_path):
    directory, copy = build(tmp_path / "cluster", DOCUMENTS, 2), tmp_path / "copy"
    assert "holds 20 documents" in run("backup", directory, copy).stdout
    with IndexWriter(shards_of(directory)[1]) as writer:
        writer.add({"id": "new"})
    assert "in the way" in run("backup", directory, copy).stderr
    assert "holds 21 documents" in run("backup", directory, copy, "--update").stdout
    assert (run("check", copy).returncode, run("export", copy).stdout.count("\n")) == (0, 21)
    assert (
        "no backup of this build" in run("backup", build(directory, [], 2), copy, "--update").stderr
    )
    (segment := next(shards_of(copy)[0].glob("*.segment"))).write_bytes(b"")
    assert (done := run("check", copy)).returncode == 1
    assert segment.name in done.stderr


def test_an_index_and_a_cluster_are_told_apart(index, tmp_path):
    with pytest.raises(NoIndexError, match="It is one index"):
        Manifest.read(index)
    with pytest.raises(SettingError, match="folder of its own"):
        build(index, DOCUMENTS, 2)
    for use in (Node, IndexWriter):
        with pytest.raises(NoIndexError, match="is a cluster"):
            use(build(tmp_path / "cluster", DOCUMENTS, 2))


def test_a_node_does_not_face_the_network_without_a_key(tmp_path):
    settings = NodeSettings(CacheSettings(), None, Limits(1, 1), Access(b"", b"", True))
    with pytest.raises(SettingError, match="SEARCHNODE_API_KEY"):
        ShardNode(tmp_path, "unused", "0.0.0.0", settings)
