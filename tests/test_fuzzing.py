"""Mutated input for every decoder and parser. Each may refuse it, but only with a clear error.

FUZZ_SECONDS gives each target that much time instead of a few hundred seeded rounds, and
FUZZ_SEED changes the seed. scripts/sanitize runs this where a stray read is a crash.
"""

import gzip
import json
import os
import random
import time
from array import array
from contextlib import suppress
from itertools import count, takewhile

import msgspec
import pytest
import zstandard

from searchnode import IndexWriter, Node, SearchnodeError
from searchnode.cache.static.plan import CachePlan
from searchnode.ingest.loader import Loader
from searchnode.ingest.queries.logs import read_logs
from searchnode.ingest.queries.topics import read_topics
from searchnode.native.postings import codecs
from searchnode.node import Hosting
from searchnode.query.parameters import parse_batch, parse_query_string
from tests.support.ciff import ciff
from tests.support.corpora import TINY, random_documents, seeded_queries
from tests.support.logic import SCHEMA, random_document
from tests.support.plans import plan_of

pytestmark = [pytest.mark.in_memory, pytest.mark.slow]

SEED, SECONDS = os.environ.get("FUZZ_SEED", "1"), float(os.environ.get("FUZZ_SECONDS", 0))
PIECES = [
    *(bytes([byte]) for byte in b'\0\x7f\x80\xff\r\n\t ",:;=&%-+{}[]<>\\/'),
    *(
        text.encode()
        for text in ["é", "東京", "🙂", "\u0301", "\u200b", "“", " OR ", "..", "\\ud83d"]
    ),
    *(
        b"\xff\xff\xff\xff\x0f",
        b"9" * 30,
        b"1e999",
        b"\xef\xbb\xbf",
        b"\xff\xfe",
        b"null",
        b"<DOC>",
    ),
]
DOCUMENTS = [random_document(random.Random(number), str(number)) for number in range(300)]
LINES = "\n".join(map(json.dumps, DOCUMENTS[:4])).encode()
FILES = {
    "a.jsonl": LINES,
    "a.jsonl.gz": gzip.compress(LINES, mtime=0),
    "a.jsonl.zst": zstandard.compress(LINES),
    "a.json": json.dumps({"documents": DOCUMENTS[:3]}, indent=1).encode(),
    "a.csv": 'id;title;year\n1;"a;""b""\nc";1999\n2;é;-2.5\n'.encode(),
    "local.csv": b"Stock\n\nID;Year;day\n;kg;\n1;1.999,5;31/01/2024\n2;n/a;1 Feb 2024\nTotal;1;",
    "bulk": b'{"index":{"_id":"a"}}\n{"year":"2,5"}\n{"delete":{"_id":"b"}}\n{"create":{}}\n{}',
    "a.txt": b'{"hits":{"total":1,"hits":[{"_id":{"$oid":"a"},"day":{"$date":1712011200123}}]}}',
    "a.tsv": "id\ttitle\n1\tab\n".encode("utf-16"),
    "a.trec": b"<DOC><DOCNO>1</DOCNO><TITLE>a &amp; b</TITLE><TEXT>c</TEXT></DOC>",
    "a.html": b"<meta charset=utf-8><title>a</title><script>b</script><p>c &#233;<![CDATA[d]]>",
    "a.ciff": ciff(random_documents(random.Random(0), 12, longest=8)),
}
LOGS = [
    b"1:spice flow\n2:dune\n",
    b"AnonID\tQuery\tQueryTime\n1\tspice\t2006-03-01 07:17:12\n",
    b'{"q": "spice", "k": 3, "filter": ["a:b"]}\n{"_id": "1", "text": "flow"}\n',
    b'::1 - - [01/Jan/2026:00:00:00 +0000] "GET /search?q=spice+flow&k=2 HTTP/1.1" 200 5\n',
    b'# Site\n\nSearch term,Users\nspice,3\n"a, b",2\nTotal,5\n\nDate,Hits\n1/1/26,6\n',
    b'[["spice", 1], {"a": {"q": ["flow"]}}]',
    b"     31 spice\n      7 dune\n",
    b"qid,query\n1,spice\n2,dune\n",
    b'<topics><topic number="1"><query><![CDATA[spice]]></query></topic></topics>',
    b"<top>\n<num> Number: 301\n<title> spice\n<desc> flow\n</top>\n",
]


def rounds(name, number):
    if not SECONDS:
        return (random.Random(f"{SEED} {name} {each}") for each in range(number))
    end = time.monotonic() + SECONDS
    each_in_time = takewhile(lambda _: time.monotonic() < end, count())
    return (random.Random(f"{SEED} {name} {each}") for each in each_in_time)


def mutated(rng, data):
    data = bytearray(data)
    for _ in range(rng.choice([0, 1, 1, 2, 5])):
        start, other = (rng.randint(0, len(data)) for _ in range(2))
        end = start + rng.choice([0, 1, 1, 4, 1000])
        data[start:end] = rng.choice(
            [rng.choice(PIECES), rng.randbytes(1), data[other : other + 20], b""]
        )
    return bytes(data)


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    directory = tmp_path_factory.mktemp("fuzzed")
    with IndexWriter(directory, language="english", **SCHEMA, **TINY) as writer:
        for document in DOCUMENTS:
            writer.add(document)
    with Node(directory, result_cache="20KB", block_cache="9KB") as node:
        yield node


def test_decoders(instruction_set):
    decoded = 0
    for rng in rounds(instruction_set, 3000):
        codec, width = rng.choice(codecs.NAMES), rng.randint(0, 32)
        values = array(
            "I", (rng.getrandbits(rng.randint(0, width)) for _ in range(rng.randint(1, 300)))
        )
        with suppress(ValueError):
            code = mutated(rng, codecs.encode(codec, values))
            assert len(codecs.decode(codec, code, len(values))) == len(values)
            decoded += 1
    assert decoded


def test_the_files_of_the_projection_cache(node, tmp_path):
    """The directory has no checksum, and changes under a node that is running."""
    settings = {"projection_policy": "landlord-basic", "projection_benefit": "scan"}
    settings |= {"projection_cache": "20KB", "result_cache": 0, "block_cache": 0}
    queries = [q for q in seeded_queries(1, 40) if " " in q]
    expected = {q: node.search(q, cache=False).hits for q in queries}
    with Node(node.directory, hosting=Hosting(private_folder=tmp_path), **settings) as damaged:
        for rng in rounds("projections", 100):
            with (tmp_path / rng.choice(["directory", "directory", "projections"])).open(
                "r+b"
            ) as file:
                for _ in range(rng.choice([1, 10, 100])):
                    file.seek(rng.randrange(rng.choice([128, file.seek(0, 2) or 1])) // 4 * 4)
                    file.write(rng.choice([rng.randbytes(4), b"\xff" * 4, bytes(4), b"\1"]))
            for q in rng.sample(queries, 8):
                assert damaged.search(q).hits == expected[q]
            damaged.do_chores()
        assert damaged.stats()["levels"]["projection"]["hits"]


@pytest.mark.parametrize("name", FILES)
def test_files(tmp_path, name):
    """What is taken must also be searchable."""
    taken = 0
    for rng in rounds(name, 60):
        (tmp_path / name).write_bytes(mutated(rng, FILES[name]))
        index, schema = tmp_path / str(taken % 50), {} if "ciff" in name else SCHEMA
        try:
            with IndexWriter(index, jobs=1, **schema) as writer:
                Loader(writer, skip_bad=rng.random() < 0.5).load(tmp_path / name)
        except SearchnodeError:
            continue
        with Node(index, projection_cache=0) as node:
            result = node.search("w0 w1 w2 a c", 1000, mode="any", count=True)
            assert len(result.hits) == min(result.total, 1000) <= node.stats()["documents"]
        taken += 1
    assert taken


def test_logs_and_topics(tmp_path):
    read = 0
    for rng in rounds("logs", 600):
        (tmp_path / "log").write_bytes(mutated(rng, rng.choice(LOGS)))
        for reader in (lambda path: read_logs([path]).searches, read_topics):
            with suppress(SearchnodeError):
                read += len(reader(str(tmp_path / "log")))
    assert read


def test_searches(node):
    url = b'q="w0+w1"+w2+OR+w3+-w9&k=5&filter=year:1..9&filter=day:2021'
    url += b"&facets=tags&sort=-day&snippets=1"
    body = b'[{"q":"w1 w2","mode":"any","explain":true,"fields":["id"],"filter":"tags:en"}]'
    answered = 0
    for rng in rounds("searches", 1500):
        with suppress(SearchnodeError):
            if rng.random() < 0.5:
                searches = [parse_query_string(mutated(rng, url))]
            else:
                searches = parse_batch(mutated(rng, body))
            for s in searches:
                if isinstance(s, SearchnodeError):
                    raise s
                assert len(json.loads(node.respond(s)[0])["hits"]) <= s.k
                answered += 1
    assert answered


def test_plans(node, tmp_path):
    pairs = [("w0", "w1"), ("w1", "w30"), ("w2", "w2")]
    plan = plan_of(3000, integrated=pairs, intersection=pairs, list=["w3"], document=["1"])
    expected, loaded = node.search("w0 w1").hits, 0
    for rng in rounds("plans", 200):
        (tmp_path / "plan").write_bytes(mutated(rng, msgspec.json.encode(plan)))
        with (
            suppress(SearchnodeError),
            Node(node.directory, plan=CachePlan.read(tmp_path / "plan")) as planned,
        ):
            assert planned.search("w0 w1").hits == expected
            loaded += 1
    assert loaded
