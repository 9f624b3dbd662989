"""An index or a plan that a release wrote opens whole in later ones. The fixtures never change.

For a new format, write one more with `python -m tests.index.test_released_formats`.
"""

import json
import multiprocessing
import os
import random
import tarfile
import tempfile
from functools import partial
from itertools import count
from pathlib import Path

import pytest

from searchnode import IndexWriter, Node
from searchnode.cache.static import plan
from searchnode.index import upkeep
from searchnode.index.catalog import FORMAT, read_catalog
from searchnode.native.base.budget import Budget
from searchnode.native.postings import format_1
from searchnode.request import Search
from searchnode.store.pages import PageFileWriter
from tests.support.corpora import TINY, WORDS, random_page
from tests.support.logic import SCHEMA, LogicOracle, random_document, random_search, text_of
from tests.support.oracle import page_of
from tests.support.processes import eventually, run

FIXTURES = Path(__file__).parents[1] / "fixtures"
DELETED = {"3", "270"}


def check(index, documents, dead, searches=100, **settings):
    oracle, rng = LogicOracle(documents, dead), random.Random(1)
    assert upkeep.check(index)[1] == []
    with Node(index, **settings) as node:
        for document in documents:
            assert node.document(document["id"]) == (None if document["id"] in dead else document)
        for _ in range(searches):
            groups, excluded, parameters = random_search(rng)
            parameters |= random_page(rng)
            result = node.search(text_of(groups, excluded), **parameters)
            # Their analysis sorts keywords by their bytes.
            expected = oracle.answer(groups, excluded, **parameters, key=lambda value: value)
            assert page_of(result) == expected[0]
        # The walk through an old dictionary.
        typed = node.search("w1", prefix=True, k=0).total
        completions = [word for word in WORDS if word.startswith("w1")]
        completions.sort(key=lambda word: (word != "w1", -len(oracle.frequencies[word]), word))
        assert typed == node.search(" ".join(completions[:51]), mode="any", k=0).total > 0


def unpack(version, folder):
    """Returns its documents."""
    with tarfile.open(FIXTURES / f"format-{version}.tar.xz") as archive:
        for member in archive:
            (folder / member.name).write_bytes(archive.extractfile(member).read())
    return json.loads((folder / "documents.json").read_text())


def formats_of(index):
    return [info.format for info in read_catalog(index).segments]


@pytest.mark.parametrize("memory", [None, "2MB"])
@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_it_opens_whole_and_takes_writes(tmp_path, version, memory):
    documents = unpack(version, tmp_path)
    check(tmp_path, documents, DELETED, memory=memory, block_cache="30KB" if memory else "auto")

    documents.append(random_document(random.Random(2), "new"))
    with IndexWriter(tmp_path) as writer:
        writer.add(documents[-1])
        writer.delete("5")
    assert formats_of(tmp_path) == [version, FORMAT]
    documents = [each for each in documents if each["id"] != "270"]  # Its segment was merged.
    check(tmp_path, documents, {"3", "5"}, memory=memory)

    assert run("optimize", tmp_path).returncode == 0
    assert formats_of(tmp_path) == [FORMAT]
    check(tmp_path, [d for d in documents if d["id"] not in DELETED | {"5"}], set(), memory=memory)


@pytest.mark.slow
def test_an_upgrade_that_is_killed_leaves_one_format_or_the_other(tmp_path):
    """It is killed at its first call of the system that changes a file, then at its second..."""
    seen = set()
    for calls in count():
        (index := tmp_path / str(calls)).mkdir()
        documents = unpack(1, index)
        status = in_child(partial(optimize_until, index, calls))
        seen.add(is_upgraded := formats_of(index) == [FORMAT])
        live = [each for each in documents if each["id"] not in DELETED]
        check(index, *((live, set()) if is_upgraded else (documents, DELETED)), searches=10)
        with IndexWriter(index) as writer:
            writer.optimize()
        assert (formats_of(index), len(list(index.glob("*.segment")))) == ([FORMAT], 1)
        if not status:
            break
    assert (seen, calls > 4) == ({False, True}, True)


def in_child(work):
    process = multiprocessing.get_context("forkserver").Process(target=work)
    process.start()
    process.join()
    return process.exitcode


def optimize_until(index, calls):
    left = count(calls, -1)

    def or_die(call):
        return lambda *a, **k: call(*a, **k) if next(left) else os.kill(os.getpid(), 9)

    for name in ("fsync", "replace", "unlink", "pwrite"):
        setattr(os, name, or_die(getattr(os, name)))
    PageFileWriter.finish = or_die(PageFileWriter.finish)
    with IndexWriter(index) as writer:
        writer.optimize()


def test_a_column_of_format_1_that_a_deadline_interrupts_is_finished_later(tmp_path, monkeypatch):
    unpack(1, tmp_path)
    monkeypatch.setattr(format_1, "POSTINGS_A_STEP", 100)
    search, interruptions = Search("", 3, filter="year:0..", sort="-year", fields=[]), 0
    with Node(tmp_path) as node:
        spent, columns = Budget(1e-9), node.snapshot().segments[0].columns
        eventually(spent.is_overdue)
        while not columns.size:
            assert node.run(search, spent).partial
            interruptions += 1
        assert node.respond_inline(search) is None
        found = page_of(node.run(search))
    assert interruptions > 3
    with IndexWriter(tmp_path) as writer:
        writer.optimize()
    with Node(tmp_path) as node:
        assert page_of(node.run(search)) == found


@pytest.mark.parametrize("version", range(1, plan.FORMAT + 1))
def test_a_released_plan_loads_whole(index, oracle, version):
    with Node(index, plan=FIXTURES / f"plan-{version}.json") as node:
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
