import os
import shutil

import lmdb
import pytest

from searchnode import IndexWriter, Node
from searchnode.errors import DamagedIndexError
from tests.support.corpora import WORDS, write
from tests.support.processes import eventually


def flip(path, offset):
    with path.open("r+b") as file:
        file.seek(offset)
        byte = file.read(1)[0]
        file.seek(offset)
        file.write(bytes([byte ^ 1]))


def test_a_changed_byte_in_a_block_is_an_error_not_a_wrong_answer(index):
    (segment,) = index.glob("*.segment")
    with lmdb.open(str(segment), subdir=False, readonly=True, lock=False) as environment:
        block = environment.begin().get(b"blocks/\0\0\0\1")
    flip(segment, segment.read_bytes().index(block) + 100)
    with Node(index) as node, pytest.raises(DamagedIndexError, match="page 1 of blocks fails"):
        [node.search(word) for word in WORDS]


@pytest.mark.parametrize(
    ("pattern", "harm", "message"),
    [
        ("*.segment", lambda path: os.truncate(path, path.stat().st_size // 2), "bytes, not"),
        ("*.segment", os.unlink, "is missing"),
        ("*.segment", lambda path: path.write_bytes(bytes(path.stat().st_size)), "cannot be opened"),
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
