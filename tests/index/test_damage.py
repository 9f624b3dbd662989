import os
import random
import shutil

import lmdb
import pytest

from searchnode import IndexWriter, Node
from searchnode.errors import DamagedIndexError, SearchnodeError
from searchnode.index import upkeep
from searchnode.index.writing import segment_file
from tests.support.corpora import TINY, WORDS, write
from tests.support.oracle import page_of
from tests.support.processes import eventually, run


def flip(path, offset):
    with path.open("r+b") as file:
        file.seek(offset)
        byte = file.read(1)[0]
        file.seek(offset)
        file.write(bytes([byte ^ 1]))


def test_a_changed_byte_in_a_block_is_an_error_not_a_wrong_answer(index):
    (segment,) = index.glob("*.segment")
    with lmdb.open(str(segment), subdir=False, readonly=True, lock=False) as environment:
        block = environment.begin().get(b"blocks/\0\0\0\0")
    flip(segment, segment.read_bytes().index(block) + 2100)
    with Node(index) as node, pytest.raises(DamagedIndexError, match="page 1 of blocks fails"):
        [node.search(word) for word in WORDS]


@pytest.mark.parametrize(
    ("pattern", "harm", "message"),
    [
        ("*.segment", lambda path: os.truncate(path, path.stat().st_size // 2), "bytes, not"),
        ("*.segment", os.unlink, "is missing"),
        (
            "*.segment",
            lambda path: path.write_bytes(bytes(path.stat().st_size)),
            "B-tree fails",
        ),
        ("catalog", lambda path: flip(path, 30), "is damaged"),
        ("catalog", lambda path: path.write_bytes(b""), "is damaged"),
        ("catalog", os.unlink, "holds segments"),
    ],
)
def test_a_damaged_index_is_refused_and_left_as_it_is(index, pattern, harm, message):
    harm(next(index.glob(pattern)))
    before = set(index.iterdir())
    for open_index in (Node, IndexWriter):
        with pytest.raises(DamagedIndexError, match=message):
            open_index(index)
    assert set(index.iterdir()) == before


def test_any_changed_byte_is_found_and_gives_an_error_or_the_right_answer(tmp_path, documents):
    """Every page of LMDB's is hit in its header, where it is most trusting, and somewhere else."""
    index = write(tmp_path, documents[:400], **TINY)
    (segment,) = index.glob("*.segment")

    def answers():
        with Node(index, projection_cache=0) as node:
            results = [node.search(word) for word in WORDS[::10]]
            return [(page_of(result), result.hits) for result in results]

    rng, expected, refusals = random.Random(1), answers(), []
    starts = range(0, segment.stat().st_size, 4096)
    for offset in [start + rng.randrange(within) for start in starts for within in (20, 4096)]:
        flip(segment, offset)
        assert upkeep.check(index)[1] == [f"{segment} is damaged: it fails its checksum."]
        try:
            assert answers() == expected
        except DamagedIndexError as error:
            refusals.append(error.message)
        flip(segment, offset)
    assert refusals
    assert all(str(segment) in message for message in refusals)


def test_check_names_the_segment_on_which_lmdb_would_abort(index):
    (segment,) = index.glob("*.segment")
    write(index, [("new", ["word"])])
    assert "is sound: 6,001 documents in 2 segments" in run("check", index).stdout
    segment.write_bytes(segment.read_bytes()[:8192].ljust(segment.stat().st_size, b"\0"))
    for done in (run("check", index), run("search", index, "w1")):
        assert (done.returncode, done.stderr.count("\n")) == (1, 1)
        assert f"{segment} is damaged" in done.stderr


def test_a_newer_format_is_refused_by_name(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(segment_file, "FORMAT", 99)
        write(tmp_path, [("a", ["word"])])
    for open_index in (Node, IndexWriter, upkeep.check):
        with pytest.raises(SearchnodeError, match="has index format 99"):
            open_index(tmp_path)


def test_a_node_follows_an_index_that_is_rebuilt_in_its_place(tmp_path):
    index = write(tmp_path / "index", [("a", ["plum"])])
    with Node(index) as node:
        assert node.search("plum").total == 1
        shutil.rmtree(index)
        write(index, [("b", ["pear"])])
        eventually(lambda: node.search("plum").total == 0)
        write(index, [("c", ["plum"])])
        assert node.search("plum").total == 1


def test_a_copy_without_the_commits_file_still_sees_commits(index):
    (index / "commits").unlink()
    with Node(index) as node:
        assert node.search("plum").total == 0
        write(index, [("new", ["plum"])])
        assert node.search("plum").total == 1
