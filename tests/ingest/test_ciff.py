import gzip
import math
import random

import pytest

from searchnode import IndexWriter, Node
from searchnode.errors import InputError, SettingError
from tests.support.ciff import ciff
from tests.support.corpora import random_documents, random_query, write
from tests.support.loading import load
from tests.support.oracle import Oracle, page_of


def test_an_import_ranks_as_its_documents_would_and_takes_updates(tmp_path):
    rng = random.Random(1)
    documents = random_documents(rng, 1500)
    assert load(tmp_path, "export", gzip.compress(ciff(documents)))[0]["7"] == {"id": "7"}
    updated = [*documents[1:], ("0", ["w1", "w2"])]
    for expected in (documents, updated):
        oracle = Oracle(expected)
        with Node(tmp_path / "index") as node:
            for words in (random_query(rng) for _ in range(50)):
                assert page_of(node.search(" ".join(words))) == oracle.page(words)
        with IndexWriter(tmp_path / "index") as writer:
            writer.add({"id": "0", "text": "w1 w2"})
            writer.optimize()


@pytest.mark.parametrize("collection_size", [3, 100])
def test_scores_go_by_the_size_of_the_whole_collection(tmp_path, collection_size):
    documents = [("a", ["x", "y"]), ("b", ["y", "z"]), ("c", ["z", "z"]), ("d", ["w", "w"])]
    load(tmp_path, "a.ciff", ciff(documents, collection_size))
    idf = math.log(1 + (collection_size - 1 + 0.5) / 1.5)
    with Node(tmp_path / "index") as node:
        assert node.search("x").hits[0].score == pytest.approx(idf / 2.2)


def test_the_advice_for_anserinis_stems_finds_them(tmp_path):
    export = ciff([("a", ["kidnei"])])
    for language in (None, "english", "porter"):
        (folder := tmp_path / str(language)).mkdir()
        _, loader = load(folder, "a.ciff", export, schema={"language": language})
        is_advised = any("--language porter" in note for note in loader.notes)
        with Node(folder / "index") as node:
            assert node.search("kidney").total == (language == "porter") == (not is_advised)


def test_an_index_with_positions_refuses_it(tmp_path):
    write(tmp_path / "index", [("a", ["word"])])
    with pytest.raises(SettingError, match="keeps positions"):
        load(tmp_path, "a.ciff", ciff([("b", ["word"])]))


def test_every_cut_is_an_error_and_no_changed_byte_is_a_crash(tmp_path):
    whole = ciff([("a", ["x", "y", "x"]), ("b", ["y"])])
    for size in range(len(whole)):
        with pytest.raises(InputError, match="not a whole CIFF file"):
            load(tmp_path, "a.ciff", whole[:size])
    refused = 0
    for place in range(len(whole)):
        try:
            load(tmp_path, "a.ciff", whole[:place] + b"\xff" + whole[place + 1 :])
        except InputError:
            refused += 1
    assert refused > len(whole) / 2
