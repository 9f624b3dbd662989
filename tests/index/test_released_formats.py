"""An index or a plan that a release wrote opens whole in later ones. The fixtures never change.

For a new format, write one more with `python -m tests.index.test_released_formats`.
"""

import json
import random
import tarfile
import tempfile
from pathlib import Path

import pytest

from searchnode import IndexWriter, Node
from searchnode.index import upkeep
from searchnode.index.catalog import FORMAT
from tests.support.corpora import TINY, random_page
from tests.support.logic import SCHEMA, LogicOracle, random_document, random_search, text_of
from tests.support.oracle import page_of

FIXTURES = Path(__file__).parents[1] / "fixtures"
DELETED = {"3", "270"}


def check(index, documents, dead):
    oracle, rng = LogicOracle(documents, dead), random.Random(1)
    assert upkeep.check(index)[1] == []
    with Node(index) as node:
        for document in documents:
            assert node.document(document["id"]) == (None if document["id"] in dead else document)
        for _ in range(150):
            groups, excluded, parameters = random_search(rng)
            parameters |= random_page(rng)
            result = node.search(text_of(groups, excluded), **parameters)
            assert page_of(result) == oracle.answer(groups, excluded, **parameters)[0]


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_it_opens_whole_and_takes_writes(tmp_path, version):
    with tarfile.open(FIXTURES / f"format-{version}.tar.xz") as archive:
        for member in archive:
            (tmp_path / member.name).write_bytes(archive.extractfile(member).read())
    documents = json.loads((tmp_path / "documents.json").read_text())
    check(tmp_path, documents, DELETED)

    added = random_document(random.Random(2), "new")
    with IndexWriter(tmp_path) as writer:
        writer.add(added)
        writer.optimize()
    check(tmp_path, [d for d in documents if d["id"] not in DELETED] + [added], set())


def test_a_released_plan_loads_whole(index, oracle):
    with Node(index, plan=FIXTURES / "plan-1.json") as node:
        assert sum(node.loading.items.values()) == 8
        for query in ("w1 w2", "w5 w6", "w7", "w8 w9", "w20 w21"):
            assert page_of(node.search(query)) == oracle.page(query.split())
        levels = node.stats()["levels"]
    assert [k for k in ("result", "integrated", "projection") if not levels[k]["hits"]] == []


def write_fixture(folder):
    rng = random.Random(0)
    documents = [random_document(rng, str(number), 12) for number in range(300)]
    with IndexWriter(folder, **SCHEMA, **TINY) as writer:
        for part in (documents[:260], documents[260:]):
            list(map(writer.add, part))
            writer.commit()
        list(map(writer.delete, DELETED))
    (folder / "documents.json").write_text(json.dumps(documents))
    with tarfile.open(FIXTURES / f"format-{FORMAT}.tar.xz", "x:xz") as archive:
        for path in sorted(folder.iterdir()):
            archive.add(path, path.name)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        write_fixture(Path(name))
