"""Killed writers, full disks and backups."""

import json
import os
import random
import resource
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from itertools import count
from pathlib import Path

import httpx
import pytest

from searchnode import IndexWriter, Node
from searchnode.errors import DamagedIndexError, SettingError
from searchnode.index import upkeep
from searchnode.index.catalog import read_catalog
from tests.support.corpora import write
from tests.support.loading import held
from tests.support.processes import run, serving

pytestmark = pytest.mark.slow

BATCH = 40
# Each commit replaces `latest` and adds a batch, through several flushes and a merge.
WRITER = f"""
import itertools, sys, searchnode
with searchnode.IndexWriter(sys.argv[1], memory="8KB") as writer:
    for batch in itertools.count(int(sys.argv[2])):
        for place in range({BATCH}):
            writer.add({{"id": f"{{batch}}.{{place}}", "text": f"word {{batch}} p{{place}} " * 20}})
        writer.add({{"id": "latest", "batch": batch}})
        writer.optimize() if batch % 3 == 0 else writer.commit()
        print(batch, flush=True)
"""


def whole_batches(index):
    """How many the index holds, having checked that it holds those and no part of another."""
    assert upkeep.check(index)[1] == []
    documents = held(index)
    batches = documents.pop("latest")["batch"] + 1
    assert set(documents) == {f"{b}.{place}" for b in range(batches) for place in range(BATCH)}
    with Node(index, projection_cache=0) as node:
        assert node.search("word", k=0).total == BATCH * batches
    return batches


def assert_no_leftovers(index):
    IndexWriter(index).close()
    listed = {f"{info.id:016x}.segment" for info in read_catalog(index).segments}
    assert {path.name for path in index.iterdir()} - {"cache"} == listed | {"catalog", "commits"}


def start_writer(index, first_batch):
    command = [sys.executable, "-c", WRITER, index, str(first_batch)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True)


def test_killing_a_writer_that_indexes_and_merges(tmp_path):
    rng, batches = random.Random(1), 0
    for _ in range(20):
        with start_writer(tmp_path, batches) as process:
            first = process.stdout.readline()
            time.sleep(rng.uniform(0, 0.15))
            process.kill()
            acknowledged = int([first, *process.stdout][-1]) + 1
        batches = whole_batches(tmp_path)
        assert batches in (acknowledged, acknowledged + 1)
    assert_no_leftovers(tmp_path)


def children_of(pid):
    lists = Path(f"/proc/{pid}/task").glob("*/children")
    return [int(child) for path in lists for child in path.read_text().split()]


@pytest.mark.skipif(sys.platform != "linux", reason="It finds the server's writer in /proc.")
def test_killing_a_server_and_its_writer_during_http_writes(tmp_path):
    rng, batches = random.Random(2), 0
    write(tmp_path, [])

    def kill(pids):
        for pid in pids:
            os.kill(pid, signal.SIGKILL)

    for _ in range(5):
        with serving(tmp_path, "--projection-cache", 0) as server, suppress(httpx.TransportError):
            for batch in count(batches):
                documents = [{"id": f"{batch}.{place}", "text": "word"} for place in range(BATCH)]
                body = [*documents, {"id": "latest", "batch": batch}]
                if server.client.post("/documents", json=body).status_code == 200:
                    acknowledged = batch + 1
                if batch == batches:
                    pids = [server.process.pid, *children_of(server.process.pid)]
                    threading.Timer(rng.uniform(0, 0.2), kill, [pids]).start()
        batches = whole_batches(tmp_path)
        assert batches in (acknowledged, acknowledged + 1)
    assert_no_leftovers(tmp_path)


def test_a_killed_first_build_is_no_index_and_no_obstacle(tmp_path):
    script = "import os, sys, searchnode; w = searchnode.IndexWriter(sys.argv[1]); w.add({'id': 1})"
    subprocess.run([sys.executable, "-c", f"{script}; os.kill(os.getpid(), 9)", tmp_path])
    assert "There is no index" in run("info", tmp_path).stderr
    assert list(held(write(tmp_path, [("a", ["word"])]))) == ["a"]
    assert_no_leftovers(tmp_path)


def incompressible(size):
    rng = random.Random(size)
    return "\n".join(
        json.dumps({"id": f"n{n}", "t": rng.randbytes(500).hex()}) for n in range(size // 1000)
    )


def test_a_write_past_a_size_limit_fails_and_the_old_index_serves(tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 18, 1 << 18))

    with Node(write(tmp_path, [("a", ["word"])])) as node:
        done = run("index", tmp_path, "-", input=incompressible(1 << 20).encode(), preexec_fn=limit)
        assert (done.returncode, done.stderr.count(b"\n")) == (1, 1)
        assert done.stderr.startswith(f"searchnode: Writing to {tmp_path} failed".encode())
        assert node.search("word").total == node.stats()["documents"] == 1
    assert len(list(tmp_path.glob("*.segment"))) == 1


@pytest.fixture
def small_disk(tmp_path):
    mount = ["mount", "-t", "tmpfs", "-o", "size=2m", "tmpfs", tmp_path]
    if os.geteuid() or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("Only root can mount a small disk.")
    yield tmp_path
    subprocess.run(["umount", "--lazy", tmp_path], check=True)


def test_a_full_disk_fails_the_write_and_the_node_goes_on(small_disk):
    with serving(write(small_disk / "index", [("a", ["word"])])) as server:
        response = server.client.post("/documents", content=incompressible(8 << 20))
        assert response.status_code == 507
        assert "the disk is full" in response.json()["error"]["message"]
        assert server.client.get("/search?q=word").json()["total"] == 1
        assert server.client.post("/documents", json={"id": "b"}).json()["documents"] == 2


def test_backups_of_an_index_that_is_being_written_are_whole(tmp_path):
    with start_writer(tmp_path / "live", 0) as process:
        try:
            for number in range(12):
                acknowledged = int(process.stdout.readline()) + 1
                upkeep.backup(tmp_path / "live", tmp_path / str(number))
                assert whole_batches(tmp_path / str(number)) >= acknowledged
                assert upkeep.check(tmp_path / "live")[1] == []
        finally:
            process.kill()


def test_a_backup_leaves_out_the_cache_overwrites_nothing_and_copies_no_damage(index, tmp_path):
    (index / "cache").mkdir()
    assert run("backup", index, tmp_path / "copy").returncode == 0
    assert (held(tmp_path / "copy"), (tmp_path / "copy/cache").exists()) == (held(index), False)
    with pytest.raises(SettingError, match="in the way"):
        upkeep.backup(index, tmp_path / "copy")
    with next(index.glob("*.segment")).open("r+b") as file:
        file.write(b"\xff")
    with pytest.raises(DamagedIndexError):
        upkeep.backup(index, tmp_path / "second")
    assert not (tmp_path / "second").exists()
