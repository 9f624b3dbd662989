import io
import json
import random
from contextlib import closing

import msgspec
import pytest

from searchnode import IndexWriter, Node, SearchnodeError
from searchnode.errors import DocumentError
from searchnode.ingest.json import records as json_files
from searchnode.ingest.loader import Loader
from searchnode.ingest.source.files import decompressed
from tests.support.loading import load


def found(tmp_path, query):
    with Node(tmp_path / "index") as node:
        return [hit.id for hit in node.search(query).hits]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.jsonl", '{"id":1}\n\n{"id":2,\n{"id":3}', "a.jsonl, line 3: Malformed JSON"),
        ("a.jsonl", '{"id":1,\n{"id":2}', "line 1: Malformed JSON"),
        ("a.jsonl", '{"text":"a"}\n{"id":2}', "line 1: The document has no field 'id'"),
        ("a.jsonl", '{"id":1}\n{"id":7.0}', "line 2: An id is text or a whole number"),
        ("a.jsonl", '{"id":1}\n{"id":"' + "x" * 5000 + '"}', "line 2: The id has 5000 bytes"),
        ("a.json", '[\n{"id":1},\n7]', "line 3: A document is a JSON object, not a number"),
        ("a.json", '[\n{"id":1},\n{"id":"2}\n]', "line 3: A string is not closed"),
        ("a.json", '[\n{"id":1},\n{"id":2', "line 3: The document is never closed"),
        ("a.json", '[\n{"id":1},\n', "The array is never closed"),
        ("a.csv", "id,t,t\n1,a,b", "line 1: The header has the column 't' 2 times"),
        ("a.csv", 'id,t\n1,"a\nb"\n2,a,b', "line 4: The row has 3 cells for 2 columns"),
        ("a.csv", "id,t\n1,a\nTotal: 1", "line 3: The row has 1 cell for 2 columns"),
        ("a.csv", 'id,t\n1,a\n2,"b\n3,c', "line 3: A quoted cell is not closed"),
        ("a.csv", "id,t\n,a", "line 2: The id has 0 bytes"),
        ("a.tsv", "0\tA passage.\n1\tAnother.", "line 1: This looks like data.*--columns"),
        ("a", "<DOC><DOCNO>1</DOCNO></DOC>\n<DOC>\n</DOC>", "line 2: The document has no <DOCNO>"),
        ("a", "<DOC><DOCNO>1</DOCNO></DOC>\n<DOC>", "line 2: The <DOC> is never closed"),
        ("a.xlsx", "PK\3\4", "workbook"),
        ("a.dat", "Just words.", "--format names one of"),
    ],
    ids=lambda value: value[:24],
)
def test_a_bad_record_is_named_and_nothing_is_committed(tmp_path, name, content, message):
    with pytest.raises(SearchnodeError, match=message):
        load(tmp_path, name, content)
    assert not (tmp_path / "index").exists()


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.jsonl", '{"id":"a"}\n{"id"\n[]\n{"id":"b"}'),
        ("a.json", '[{"id":"a"}, {"id":}, "x", {"id":"b"}]'),
        ("a.csv", 'id,t\na,1\nx,"open\nb,2\ny,1,2'),
    ],
)
def test_skip_bad_loses_only_the_bad(tmp_path, name, content):
    documents, loader = load(tmp_path, name, content, skip_bad=True)
    assert (list(documents), loader.skipped) == (["a", "b"], 2)


@pytest.mark.parametrize("seed", range(5))
def test_an_array_splits_alike_wherever_its_window_ends(tmp_path, monkeypatch, seed):
    rng = random.Random(seed)
    monkeypatch.setattr(json_files, "BUFFER_SIZE", rng.randint(1, 9))
    texts = ("".join(rng.choices('[]{}",\\\n é', k=rng.randrange(9))) for _ in range(200))
    documents = [{"id": str(n), "deep": [{"text": text}, [n]]} for n, text in enumerate(texts)]
    content = json.dumps(documents, indent=rng.choice([None, 1]))
    assert list(load(tmp_path, "a.json", content)[0].values()) == documents


def test_beir_and_pyserini_folders(tmp_path):
    for name, line in {
        "beir/corpus.jsonl": '{"_id":"d1","title":"A","text":"plum","metadata":{"by":["Lee"]}}',
        "beir/queries.jsonl": '{"_id":"q1","text":"plum"}',
        "pyserini/docs00.json": '{"id":"d2","contents":"plum"}',
        "pyserini/docs01.jsonl": '{"id":"d3","contents":"plum"}',
    }.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(line)
    load(tmp_path, "beir")
    assert list(load(tmp_path, "pyserini")[0]) == ["d1", "d2", "d3"]
    assert (found(tmp_path, "plum lee"), found(tmp_path, "plum d1")) == (["d1"], [])


def test_numbering_says_so_and_replaces_nothing(tmp_path):
    load(tmp_path, "a.jsonl", '{"id":3,"t":"mine"}')
    documents, loader = load(tmp_path, "b.csv", "t,u\nx,1\ny,2")
    assert {id: document["t"] for id, document in documents.items()} == {
        "3": "mine",
        "2": "x",
        "4": "y",
    }
    assert "numbered from 2" in loader.notes[0]


def test_a_named_id_field_must_be_there(tmp_path):
    with pytest.raises(SearchnodeError, match="no field 'sku'"):
        load(tmp_path, "a.jsonl", '{"id":1}', id_field="sku")
    assert list(load(tmp_path, "a.csv", "id,SKU\n1,x9", id_field="sku")[0]) == ["x9"]


def test_a_quote_in_a_plain_tsv_file_is_text(tmp_path):
    content = '0\t"Hello\n1\tthere"\n2\t"So" he said\n'
    documents, _ = load(tmp_path, "collection.tsv", content, columns=["id", "text"])
    assert [d["text"] for d in documents.values()] == ['"Hello', 'there"', '"So" he said']


def test_short_rows_and_unnamed_columns(tmp_path):
    documents, loader = load(tmp_path, "a.csv", "id,a,b,\n1,x\nid,a,b,\n2,x,y,z")
    assert list(documents.values()) == [
        {"id": "1", "a": "x", "b": ""},
        {"id": "2", "a": "x", "b": "y", "column 4": "z"},
    ]
    assert "first on line 2" in loader.notes[0]


def test_trec_documents(tmp_path):
    content = """<DOC>\n<DOCNO> WSJ-1 </DOCNO><HL>Plums &amp; pears</HL>
    <TEXT>\n1 < 2\nfigs</TEXT></DOC>
    <doc><docno>W2</docno><DOCHDR>http</DOCHDR><html><head><title>T</title></head>a<p>b</doc>"""
    assert list(load(tmp_path, "wsj_0001", content)[0].values()) == [
        {"id": "WSJ-1", "title": "Plums & pears", "text": "1 < 2 figs"},
        {"id": "W2", "title": "T", "text": "a\nb"},
    ]


def test_a_folder_of_pages(tmp_path):
    html = '<meta charset="koi8-r"><title>Чай</title><script>no</script><p>te<b>a</b><li>&lt;x&gt;'
    for name, content in {
        "a.txt": "Crème\r\nfraîche".encode("cp1252"),
        "sub/b.MD": "# Title\n\nBody".encode("utf-16"),
        "sub/c.html": html.encode("koi8-r"),
        ".git/d.txt": b"hidden",
        "package.json": b"{}",
    }.items():
        (tmp_path / "site" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "site" / name).write_bytes(content)
    documents, loader = load(tmp_path, "site")
    assert list(documents.values()) == [
        {"id": "a.txt", "text": "Crème\nfraîche"},
        {"id": "sub/b.MD", "title": "Title", "text": "Body"},
        {"id": "sub/c.html", "title": "Чай", "text": "tea\n<x>"},
    ]
    assert "Left out 1 of its files" in loader.notes[0]


def test_one_object_is_read_as_from_a_file(tmp_path):
    rng = random.Random(0)
    names = ["Kind", "kind", "prise", "price", "data", "index", "ID", "text", "day"]
    values = ["1,5", "é", 7, None, "", [{"id": 1}], {"_id": 2}, [[1]], "31/01/2024", "<DOC>", "a,b"]

    def outcome(json, is_fast):
        with closing(IndexWriter(tmp_path, keywords=["kind"], numbers=["price"])) as writer:
            added, loader = [], Loader(writer)
            writer.add_parsed = lambda *given: added.append(given)
            try:
                if is_fast:
                    assert loader.load_object(json, "It")
                else:
                    with decompressed("It", io.BytesIO(json), 1 << 20) as source:
                        loader.load_source(source, None, None)
            except DocumentError as error:
                return str(error)
            return added, loader.detected, loader.notes

    for _ in range(200):
        document = {name: rng.choice(values) for name in rng.sample(names, rng.randint(0, 4))}
        json = msgspec.json.encode(document | {"id": rng.choice([1, "a"])})
        assert outcome(json, is_fast=True) == outcome(json, is_fast=False), json
