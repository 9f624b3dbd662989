import json
import random
import resource
from collections import defaultdict
from functools import partial

import pytest

from searchnode import IndexWriter, Node
from searchnode.errors import ClosedError, DocumentError, IndexBusyError, SettingError
from searchnode.index.catalog import read_catalog
from searchnode.index.schema.settings import CODECS
from searchnode.index.snapshot import Snapshot
from searchnode.native.indexing.merge import ListScanner
from tests.support.corpora import TINY, random_documents, seeded_queries, write
from tests.support.loading import held_ids
from tests.support.processes import run


def ids_matching(directory, query):
    with Node(directory, projection_cache=0) as node:
        return [hit.id for hit in node.search(query, k=1000).hits]


def files_of(directory):
    return {path.name: path.read_bytes() for path in directory.iterdir() if path.is_file()}


def plain_lists(documents):
    lists = defaultdict(lambda: ([], [], []))
    for number, (_, words) in enumerate(documents):
        for word in set(words):
            positions = [place for place, other in enumerate(words) if other == word]
            lists[word][0].append(number)
            lists[word][1].append(len(positions))
            lists[word][2].extend(positions)
    return lists


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize(("memory", "jobs"), [("1GB", 2), ("60KB", 1), ("60KB", 2)])
@pytest.mark.in_memory
def test_a_commit_is_one_segment_with_the_plain_lists(tmp_path, codec, memory, jobs):
    """With little memory it is merged from many, and a third of the ids come twice."""
    rng = random.Random(codec)
    documents = random_documents(rng, 1500) + random_documents(rng, 500, first_id=700)
    write(tmp_path, documents, codec=codec, memory=memory, jobs=jobs, **TINY)
    live = documents[:700] + documents[1200:]

    snapshot = Snapshot.open(tmp_path)
    (segment,) = snapshot.segments
    terms, scanner = segment.lexicon.texts(snapshot.reader()), ListScanner(segment.lexicon)
    lists = {term.decode(): scanner.postings(number) for number, term in enumerate(terms)}
    assert lists == plain_lists(live)
    assert held_ids(tmp_path) == [id for id, _ in live]
    with Node(tmp_path) as node:
        assert all(node.document(id)["text"] == " ".join(words) for id, words in live)
    assert len(list(tmp_path.glob("*.segment"))) == 1


def test_stored_documents_outlive_merges_between_dictionaries(tmp_path):
    rng = random.Random(1)
    parts = [
        random_documents(rng, count, first, 400) for count, first in [(3, 0), (2500, 3), (9, 3000)]
    ]
    for part in parts:
        write(tmp_path, part)
    with IndexWriter(tmp_path) as writer:
        writer.optimize()
    assert Snapshot.open(tmp_path).segments[0].stored.dictionary
    with Node(tmp_path) as node:
        assert all(
            node.document(id)["text"] == " ".join(words) for part in parts for id, words in part
        )


def test_a_known_id_replaces_its_document(tmp_path):
    write(tmp_path, [(7, ["old"]), ("007", ["old"]), ("x", ["old"])])
    with IndexWriter(tmp_path) as writer:
        writer.add({"id": "7", "text": "newer"})
        writer.add({"id": 7, "text": "newest"})
        writer.add({"id": "y", "text": "newest"})
        assert [writer.delete(id) for id in ("x", "x", "y", "z")] == [True, False, True, False]
        assert (writer.added, writer.replaced) == (3, 2)
    assert [ids_matching(tmp_path, q) for q in ("old", "newer", "newest")] == [["007"], [], ["7"]]


def test_deleting_everything_leaves_an_empty_index(tmp_path):
    write(tmp_path, [("a", ["word"])])
    with IndexWriter(tmp_path) as writer:
        writer.delete("a")
        writer.optimize()
    assert (ids_matching(tmp_path, "word"), list(tmp_path.glob("*.segment"))) == ([], [])


def fail_midway(directory):
    with IndexWriter(directory, memory="20KB") as writer:
        writer.delete("1")
        for id, words in random_documents(random.Random(2), 500):
            writer.add({"id": id, "text": " ".join(words)})
        raise KeyError


def test_an_exception_changes_nothing(index):
    before = files_of(index)
    with pytest.raises(KeyError):
        fail_midway(index)
    assert files_of(index) == before


def test_a_failed_first_build_leaves_no_directory(tmp_path):
    with pytest.raises(KeyError):
        fail_midway(tmp_path / "new")
    assert list(tmp_path.iterdir()) == []


def nested(depth):
    return [nested(depth - 1)] if depth else "deep"


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        ({"text": "bad"}, "no field 'id'"),
        ({"id": None}, "not null"),
        ({"id": True}, "not true or false"),
        ({"id": 7.0}, "not a number with a fraction"),
        ({"id": ""}, "has 0 bytes"),
        ({"id": "x" * 4097}, "has 4097 bytes"),
        ({"id": "a", "value": float("nan")}, "cannot be written as JSON"),
        ({"id": "a", "value": {1}}, "cannot be written as JSON"),
        ({"id": "a", "text": "bad", "value": nested(101)}, "nested more than 100"),
        (["id"], "not an array"),
    ],
)
def test_a_bad_document_is_refused_and_the_writer_goes_on(tmp_path, document, cause):
    with IndexWriter(tmp_path) as writer:
        with pytest.raises(DocumentError, match=cause):
            writer.add(document)
        writer.add({"id": "good", "text": "fine"})
    assert (ids_matching(tmp_path, "fine"), ids_matching(tmp_path, "bad")) == (["good"], [])


def test_long_and_large_ids(tmp_path):
    ids = ["x" * 511, "x" * 512, "я" * 2048, 18446744073709551617, 18446744073709551616]
    write(tmp_path, [(id, ["word"]) for id in ids], **TINY)
    assert ids_matching(tmp_path, "word") == [str(id) for id in ids]


def test_what_was_fixed_at_creation_cannot_change(tmp_path):
    write(tmp_path, [("a", ["word"])], k1=0.9, store=False)
    with pytest.raises(SettingError, match=r"k1 = 0\.9, not 1\.2"):
        IndexWriter(tmp_path, k1=1.2)
    write(tmp_path, [("b", ["word"])])
    assert read_catalog(tmp_path).schema.k1 == 0.9
    with Node(tmp_path) as node:
        assert (node.search("word").hits[1].fields, node.document("b")) == ({}, {"id": "b"})


def test_a_second_writer_is_told_and_harms_nothing(tmp_path):
    with IndexWriter(tmp_path / "new") as first:
        first.add({"id": "a", "text": "word"})
        with pytest.raises(IndexBusyError):
            IndexWriter(tmp_path / "new", wait=0.05)
    assert ids_matching(tmp_path / "new", "word") == ["a"]
    with pytest.raises(ClosedError):
        first.add({"id": "b"})


@pytest.mark.slow
@pytest.mark.in_memory
def test_small_writes_never_rewrite_a_few_large_documents(tmp_path):
    rng = random.Random(1)
    write(tmp_path, [(number, [rng.randbytes(20_000).hex()]) for number in range(60)])
    (large,) = tmp_path.glob("*.segment")
    for number in range(200):
        write(tmp_path, [(f"small {number}", ["word"])])
    assert (large.exists(), len(read_catalog(tmp_path).segments) < 8) == (True, True)


@pytest.mark.slow
def test_everything_works_in_little_address_space(tmp_path, documents):
    def limited(*arguments):
        limit = partial(resource.setrlimit, resource.RLIMIT_AS, (4_000_000 << 10,) * 2)
        done = run(*arguments, cwd=tmp_path, preexec_fn=limit)
        assert done.returncode == 0, done.stderr
        return done.stdout

    lines = (json.dumps({"id": id, "text": " ".join(words)}) for id, words in documents)
    (tmp_path / "a.jsonl").write_text("\n".join(lines))
    (tmp_path / "log").write_text("\n".join(seeded_queries(1, 300)))
    limited("index", "index", "a.jsonl")
    assert "w1" in limited("search", "index", "w1")
    report = limited("replay", "index", "log", "--json", "--projection-benefit", "scan")
    assert json.loads(report)["levels"]["projection"]["hits"]


@pytest.mark.slow
@pytest.mark.in_memory
def test_single_writes_leave_few_segments(tmp_path):
    most = 0
    with IndexWriter(tmp_path) as writer:
        for number in range(1000):
            writer.add({"id": number, "text": "word"})
            writer.commit()
            most = max(most, len(read_catalog(tmp_path).segments))
    assert most <= 30
    assert ids_matching(tmp_path, "word") == [str(number) for number in range(1000)]


def test_the_number_of_jobs_changes_nothing_in_the_index(tmp_path, monkeypatch):
    monkeypatch.setattr("searchnode.index.stored.BATCH_SIZE", 20_000)
    monkeypatch.setattr("searchnode.index.stored.SAMPLE_SIZE", 1 << 20)
    monkeypatch.setattr("searchnode.index.writing.builder.BATCH_SIZE", 50_000)
    rng, contents = random.Random(0), []
    words = [f"w{number}" for number in range(3000)]
    texts = [" ".join(rng.choices(words, k=rng.randrange(150))) for _ in range(5000)]
    for jobs in (1, 2, 3, 7, 50):
        with IndexWriter(tmp_path / str(jobs), jobs=jobs, keywords=["kind"]) as writer:
            for number, text in enumerate(texts):
                writer.add({"id": number, "text": text, "kind": text[:2]})
        with Node(tmp_path / str(jobs)) as node:
            (segment,), reader = node.snapshot().segments, node.snapshot().uncached_reader()
            contents.append(
                {
                    name: [
                        reader.read_range(segment.streams[name], start, min(4096, size - start))
                        for start in range(0, size, 4096)
                    ]
                    for name, size in node.snapshot().catalog.segments[0].streams.items()
                }
            )
    assert len(contents[0]["stored"]) > 100
    assert all(each == contents[0] for each in contents)
