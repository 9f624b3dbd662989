"""Ids, records, the dictionary and columns against lists and dicts."""

import random
from collections import Counter

import pytest

from searchnode import IndexWriter, Node
from searchnode.index.snapshot import Snapshot
from searchnode.native.store.blocks import Blocks, BlockWriter, Records, RecordWriter
from searchnode.native.store.ids import Ids, ReplacingIdWriter
from searchnode.native.store.pages import PageReader
from searchnode.store.pages import PageFile, PageFileWriter, open_file
from tests.support.corpora import TINY

pytestmark = pytest.mark.in_memory

RUNS = (
    "{}",
    "{:03}",
    "a-{}.html",
    "x#{}~2",
    "{}0",
    "9{}9",
    "é{}",
    "p" * 300 + "{}",
    "{}" + "s" * 300,
)
SHAPES = pytest.mark.parametrize("shape", [{}, TINY], ids=["usual", "tiny"])


def stored(path, block_size, write):
    """`write` gets writers of blocks and of a table. Returns their readers."""
    with path.open("w+b") as file:
        writer = PageFileWriter(file, 1, block_size, 1 << 30)
        write(BlockWriter(writer.stream("blocks"), writer.stream("index")), writer.stream("table"))
        sizes = writer.finish()
        page_file = PageFile(open_file(file, path), 1, 2, block_size)
    blocks, index, table = (page_file.stream(name, size, "ids") for name, size in sizes.items())
    return Blocks(blocks, memoryview(PageReader().read_range(index, 0, index.size))), table


def check_ids(path, block_size, keys, numbers=None):
    """A key that comes again is found at its last place."""
    places = {}

    def write(blocks, table):
        writer = ReplacingIdWriter(blocks, table)
        for number, key in enumerate(keys):
            assert writer.add_id(key) == places.get(key)
            places[key] = number
        writer.finish()

    ids, reader = Ids(*stored(path, block_size, write)), PageReader()
    assert ids.count == len(keys)
    for number in numbers or range(len(keys)):
        key = keys[number]
        assert ids.read(reader, number) == key
        for other in (key, key + b"0", key[:-1]):
            assert ids.find(reader, other) == places.get(other)
    assert ids.find(reader, b"absent") is None
    with pytest.raises(IndexError):
        ids.read(reader, len(keys))
    return ids


def random_ids(rng):
    start, count = rng.choice([0, 7, 95, 995, 10**9 - 3, 2**64 - 3]), rng.choice([1, 2, 3, 12, 110])
    kind = rng.randrange(6)
    if kind == 0:
        return [rng.randbytes(rng.choice([1, 8, 255, 256, 4096])) for _ in range(min(count, 12))]
    if kind == 1:  # Near misses of a run.
        return [bytes(rng.choices(b"0199a", k=rng.randint(1, 3))) for _ in range(count)]
    pattern, step = rng.choice(RUNS), rng.choice([1, 1, 1, 1, 2, 10])
    return [pattern.format(start + step * n).encode() for n in range(count)]


@pytest.mark.parametrize("block_size", [1152, 16296, 65528])
def test_ids_of_every_kind(tmp_path, block_size):
    rng = random.Random(block_size)
    keys = [b"a", b"a1", b"a2", b"x", b"1x", b"2x", b"099", b"100", b"99", b"100", b"101"]
    check_ids(tmp_path / "ids", block_size, keys + [k for _ in range(150) for k in random_ids(rng)])


@pytest.mark.parametrize("pattern", ["{}", "a-{:02}.html"])
def test_a_run_that_is_longer_than_a_block_can_count(tmp_path, pattern):
    keys = [pattern.format(number).encode() for number in range(70_000)]
    numbers = [*range(0, 70_000, 333), *range(9990, 10_010), *range(65_525, 65_545), 69_999]
    check_ids(tmp_path / "ids", 16296, keys, numbers)


def test_no_ids(tmp_path):
    check_ids(tmp_path / "ids", 16296, [])


def test_records_from_empty_to_longer_than_a_block(tmp_path):
    rng = random.Random(0)
    expected = [rng.randbytes(rng.choice([0, 0, 1, 50, 1148, 1152, 70_000])) for _ in range(200)]

    def write(blocks, _):
        writer = RecordWriter(blocks)
        writer.add_all(expected)
        writer.finish()

    records, reader = Records(stored(tmp_path / "records", 1152, write)[0]), PageReader()
    assert [records.read(reader, number) for number in range(records.count)] == expected


def indexed(directory, documents, **options):
    with IndexWriter(directory, **options) as writer:
        for number, document in enumerate(documents):
            writer.add({"id": number, **document})
    return directory


@SHAPES
def test_the_dictionary(tmp_path, shape):
    """A keyword is the longest term that there is."""
    rng = random.Random(1)

    def word():
        return "".join(rng.choices("abж", k=rng.randint(1, 9)))

    documents = [
        {"text": f"{word()} {word()} all", "tag": "k" * rng.choice([0, 0, 200, 1000]) + word()}
        for _ in range(900)
    ]
    snapshot = Snapshot.open(indexed(tmp_path, documents, keywords=["tag"], analysis=1, **shape))
    lexicon, reader = snapshot.segments[0].lexicon, PageReader()
    prefix = snapshot.declared_fields["tag"].prefix
    terms = {word.encode() for each in documents for word in each["text"].split()}
    terms = sorted(terms | {prefix + each["tag"].encode() for each in documents})
    assert list(lexicon.texts(reader)) == terms
    numbers = {term: number for number, term in enumerate(terms)}
    for term in [*terms, b"", b"\0", b"\xff" * 5000]:
        for text in (term, term[:-1], term + b"\0"):
            assert lexicon.find(reader, text) == numbers.get(text)


@SHAPES
def test_a_range_starts_at_the_first_term_from_its_bound(tmp_path, shape):
    """At every term and between every two, and so at the edges of all groups."""
    values = range(0, 1500, 2)
    documents = [{"a": 1, "n": value, "z": 1} for value in values]
    with Node(indexed(tmp_path, documents, numbers=["a", "n", "z"], **shape)) as node:
        for low in range(-4, 1504):
            found = node.search("", 0, filter=f"n:{low}..{low + 100}").total
            assert found == len(range(max(low + low % 2, 0), min(low + 101, 1500), 2)), low


def test_a_segment_without_terms(tmp_path):
    index = indexed(tmp_path, [{"text": ""}, {}], keywords=["tag"], numbers=["n"])
    lexicon, reader = Snapshot.open(index).segments[0].lexicon, PageReader()
    assert (lexicon.term_count, list(lexicon.texts(reader))) == (0, [])
    assert lexicon.find(reader, b"") is lexicon.find(reader, b"word") is None
    with Node(index) as node:
        assert node.search("word").total == node.search("", filter="n:1..").total == 0
        indexed(index, [{"text": "word", "n": 2}])
        assert node.search("word", filter="n:1..", sort="n", facets="tag").facets == {"tag": {}}
        assert node.document(1) == {"id": 1}


@SHAPES
@pytest.mark.parametrize(
    "counts", [[1], [0, 1], [0] * 400 + [1], [0, 1, 2, 5], [1] * 400 + [2], [0] * 99 + [600]]
)
def test_columns(tmp_path, shape, counts):
    """`counts` are how many values a document may have."""
    rng = random.Random(len(counts))
    values = [rng.sample(range(700), rng.choice(counts)) for _ in range(1000)]
    documents = [{"text": "all even" if n % 2 else "all", "n": v} for n, v in enumerate(values)]
    with Node(indexed(tmp_path, documents, numbers=["n"], **shape), block_cache="9KB") as node:

        def ids(q, **parameters):
            return [int(hit.id) for hit in node.search(q, 1000, fields=[], **parameters).hits]

        for q, numbers in (("all", range(1000)), ("even", range(1, 1000, 2))):
            having, lacking = ([n for n in numbers if bool(values[n]) == has] for has in (1, 0))
            assert ids(q, sort="n") == sorted(having, key=lambda n: min(values[n])) + lacking
            assert ids(q, sort="-n") == sorted(having, key=lambda n: -max(values[n])) + lacking
            inside = [n for n in having if any(100 <= value <= 400 for value in values[n])]
            assert sorted(ids(q, filter="n:100..400")) == inside
            found = Counter(value for n in having for value in values[n])
            top = sorted(found.items(), key=lambda item: (-item[1], item[0]))[:100]
            facet = node.search(q, facets="n").facets["n"]
            assert list(facet.items()) == [(str(value), count) for value, count in top]
