"""The engine against the oracle, bit for bit."""

import random
from concurrent.futures import ThreadPoolExecutor

import pytest

from searchnode import IndexWriter, Node
from searchnode.base.disks import DISKS
from searchnode.cache.projections.level import MIN_LEAD
from searchnode.cache.settings import BLOCK_POLICIES, PROJECTION_POLICIES, RESULT_POLICIES
from searchnode.errors import ClosedError, NoIndexError, QueryError
from searchnode.index.schema.settings import CODECS
from searchnode.node import Hosting
from tests.support.budgets import tight_node
from tests.support.corpora import TINY, random_documents, random_page, random_query, write
from tests.support.oracle import Oracle, page_of

OFF = {"result_cache": 0, "projection_cache": 0, "block_cache": 0}


def check_queries(node, oracle, rng, count, between=lambda: None):
    queries = [random_query(rng) for _ in range(count // 3)]
    for _ in range(count):
        words, page = rng.choice(queries), random_page(rng)
        result = node.search(" ".join(rng.sample(words, len(words))), fields=[], **page)
        assert page_of(result) == oracle.page(words, **page), (words, page)
        between()


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize("shape", [TINY, {}], ids=["tiny", "usual"])
@pytest.mark.in_memory
def test_every_codec_on_every_instruction_set(tmp_path, instruction_set, codec, shape):
    rng = random.Random(f"{codec} {instruction_set} {len(shape)}")
    documents = random_documents(rng, 2500)
    with Node(write(tmp_path, documents, codec=codec, **shape), **OFF) as node:
        check_queries(node, Oracle(documents), rng, 120)


@pytest.mark.parametrize("seed", range(2 * len(BLOCK_POLICIES)))
def test_tiny_caches_under_any_policies_change_no_answer(tmp_path, seed, monkeypatch):
    monkeypatch.setitem(MIN_LEAD, "time", 1)
    rng = random.Random(seed)
    documents = random_documents(rng, 3000)
    node = Node(
        write(tmp_path / "index", documents, **TINY),
        hosting=Hosting(private_folder=tmp_path / "cache"),
        result_cache="8KB",
        projection_cache="12KB",
        block_cache="9KB",
        result_policy=list(RESULT_POLICIES)[seed % len(RESULT_POLICIES)],
        block_policy=list(BLOCK_POLICIES)[seed % len(BLOCK_POLICIES)],
        projection_policy=list(PROJECTION_POLICIES)[1 + seed % 3],
        projection_benefit=["scan", "time"][seed // len(BLOCK_POLICIES)],
    )
    with node:
        check_queries(node, Oracle(documents), rng, 500, node.do_chores)
        for name, level in node.stats()["levels"].items():
            assert min(level["hits"], level["writes"], level["evictions"]) > 0, name
            assert 0 < level["bytes"] <= level["capacity_bytes"], name


def test_the_default_policies_change_no_answer(tmp_path):
    """In so small an index a projection repays its building only where it saves reads."""
    rng = random.Random(3)
    documents = random_documents(rng, 5000)
    sizes = {"result_cache": "8KB", "projection_cache": "12KB", "block_cache": "9KB"}
    index = write(tmp_path / "index", documents, **TINY)
    with tight_node(index, Hosting(private_folder=tmp_path, disk=DISKS["cloud"]), **sizes) as node:
        check_queries(node, Oracle(documents), rng, 900, node.do_chores)
        for name, level in node.stats()["levels"].items():
            assert min(level["hits"], level["writes"], level["evictions"]) > 0, name


@pytest.mark.parametrize("seed", range(6))
def test_segments_and_deletions_under_warm_caches(tmp_path, seed):
    """Later documents are longer or shorter, so bounds must hold under another mean length."""
    rng = random.Random(seed)
    k1, b = rng.choice([(1.2, 0.75), (0.9, 0.4), (2, 1), (0, 0)])
    documents = random_documents(rng, 2000, longest=rng.choice([8, 60]))
    index = write(tmp_path / "index", documents, k1=k1, b=b, **TINY)
    settings = {"projection_policy": "landlord-basic", "projection_benefit": "scan"}
    with Node(index, hosting=Hosting(private_folder=tmp_path / "cache"), **settings) as node:
        for count in (900, 400, 150):
            added = random_documents(rng, count, len(documents), longest=rng.choice([4, 200]))
            write(index, added)
            documents += added
            with IndexWriter(index) as writer:
                for place in rng.sample(range(len(documents)), 100):
                    id, words = documents[place]
                    assert writer.delete(id or "gone") == (id is not None)
                    documents[place] = None, words
            check_queries(node, Oracle(documents, k1, b), rng, 90, node.do_chores)
        assert node.stats()["segments"] == 4

        with IndexWriter(index) as writer:
            writer.optimize()
        live = [document for document in documents if document[0] is not None]
        check_queries(node, Oracle(live, k1, b), rng, 90, node.do_chores)


@pytest.fixture(scope="module")
def long_cases():
    documents = random_documents(random.Random(7), 80_000, longest=12)
    oracle = Oracle(documents)
    queries = [["w0"], ["w0", "w1"], ["w1", "w2", "w0"], ["w0", "w40"], ["w3", "w200"]]
    pages = [{"k": 10}, {"k": 300, "count": True}]
    return documents, [(q, page, oracle.page(q, **page)) for q in queries for page in pages]


@pytest.mark.slow
def test_long_bitmaps_and_threads_sharing_a_tiny_block_cache(tmp_path, instruction_set, long_cases):
    """Over 50,000 postings a query lets go of the GIL, so the threads really overlap."""
    documents, cases = long_cases
    with Node(write(tmp_path, documents, **TINY), block_cache="20KB", block_policy="lru") as node:

        def check(case):
            words, page, expected = case
            return page_of(node.search(" ".join(words), cache=False, fields=[], **page)) == expected

        with ThreadPoolExecutor(4) as threads:
            assert all(threads.map(check, cases * 30))


@pytest.mark.slow
def test_tied_documents_page_in_order_of_insertion(tmp_path):
    ids = [f"fig {number}" for number in random.Random(0).sample(range(100), 25)]
    with Node(write(tmp_path, [(id, ["fig"]) for id in ids])) as node:
        pages = [node.search("fig", offset=offset).hits for offset in (0, 10, 20, 30)]
    assert [hit.id for page in pages for hit in page] == ids


def test_one_evaluation_serves_its_first_hits_in_any_word_order(shared_index):
    with Node(shared_index) as node:
        node.search("w1 w2")
        node.search("W2, w1 w2!", offset=5, k=5)
        node.search("w1 w2", k=3, fields=["text"])
        node.search("w1 w2", cache=False)
        level = node.stats()["levels"]["result"]
    assert (level["hits"], level["misses"], level["writes"]) == (2, 1, 1)


@pytest.mark.parametrize("query", ["", " ", "?!", "absent", "w1 absent", "\0", "\ud83d"])
def test_queries_that_match_nothing(shared_index, query):
    with Node(shared_index, **OFF) as node:
        assert page_of(node.search(query)) == ([], 0, True)


@pytest.mark.parametrize("documents", [[], [("a", []), ("b", [])]])
def test_an_index_without_words(tmp_path, documents):
    with Node(write(tmp_path, documents)) as node:
        assert page_of(node.search("a")) == ([], 0, True)
        assert node.stats()["documents"] == len(documents)


def test_fields_come_back_as_they_went_in(tmp_path):
    document = {"id": 7, "a": "Dune", "big": 2**70, "b": [{"c": "spice"}, 1.5, None, True]}
    with IndexWriter(tmp_path) as writer:
        writer.add(document)
    with Node(tmp_path) as node:
        hit = node.search("dune spice").hits[0]
        assert (hit.id, hit.fields) == ("7", document)
        hit.fields["b"].clear()
        assert node.search("dune spice").hits[0].fields == document
        assert node.search("dune", fields=["a", "none"]).hits[0].fields == {"a": "Dune"}
        assert node.search("dune", fields=[]).hits[0].fields == {}
        assert node.search("7").hits == []
        assert node.document("7") == node.document(7) == document
        assert node.document("007") is node.document("") is None


@pytest.mark.parametrize(
    ("arguments", "code"),
    [
        ({"q": None}, "bad_parameter"),
        ({"q": "a", "k": -1}, "bad_parameter"),
        ({"q": "a", "k": 1.5}, "bad_parameter"),
        ({"q": "a", "k": True}, "bad_parameter"),
        ({"q": "a", "fields": "title"}, "bad_parameter"),
        ({"q": "a", "offset": 2 * 10**30}, "page_too_deep"),
        ({"q": "a", "offset": 9991}, "page_too_deep"),
        ({"q": " ".join(map(str, range(1025)))}, "too_many_terms"),
        ({"q": "a" * 100_001}, "query_too_long"),
    ],
)
def test_bad_arguments(shared_index, arguments, code):
    with Node(shared_index, **OFF) as node, pytest.raises(QueryError) as raised:
        node.search(**arguments)
    assert raised.value.code == code


def test_a_query_at_the_limits(tmp_path):
    documents = [("a", [str(number) for number in range(1024)])]
    with Node(write(tmp_path, documents)) as node:
        result = node.search(" ".join(documents[0][1]), k=10_000)
    assert page_of(result) == Oracle(documents).page(documents[0][1])


def test_a_missing_index_says_how_to_make_one(tmp_path):
    with pytest.raises(NoIndexError, match="searchnode index"):
        Node(tmp_path / "none")


def test_a_closed_node_says_so(shared_index):
    node = Node(shared_index)
    node.close()
    node.close()
    for use in (lambda: node.search("w1"), node.stats, lambda: node.document("1")):
        with pytest.raises(ClosedError):
            use()
