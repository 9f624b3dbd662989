import gzip
import random
import struct
from collections import Counter, defaultdict

import pytest

from searchnode import IndexWriter, Node
from searchnode.errors import InputError, SettingError
from tests.support.corpora import random_documents, random_query, write
from tests.support.loading import load
from tests.support.oracle import Oracle, page_of


def varint(value):
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + varint(value >> 7)


def sized(content):
    return varint(len(content)) + content


def message(*fields):
    """As protocol buffers write one: a number that is 0 is left out."""
    parts = []
    for number, value in fields:
        if isinstance(value, bytes):
            parts.append(varint(number << 3 | 2) + sized(value))
        elif isinstance(value, float):
            parts.append(varint(number << 3 | 1) + struct.pack("<d", value))
        elif value:
            parts.append(varint(number << 3) + varint(value))
    return b"".join(parts)


def ciff(documents):
    lists, last = defaultdict(list), Counter()
    for number, (_, words) in enumerate(documents):
        for word, frequency in Counter(words).items():
            lists[word].append((4, message((1, number - last[word]), (2, frequency))))
            last[word] = number
    mean = sum(len(words) for _, words in documents) / len(documents)
    messages = [message((1, 1), (2, len(lists)), (3, len(documents)), (7, mean))]
    messages += [message((1, word.encode()), (2, len(each)), *each) for word, each in lists.items()]
    messages += [
        message((1, n), (2, id.encode()), (3, len(w))) for n, (id, w) in enumerate(documents)
    ]
    return b"".join(map(sized, messages))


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
