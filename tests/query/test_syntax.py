import random

import pytest

from searchnode import IndexWriter, Node
from searchnode.errors import QueryError
from searchnode.query.extras import Extras
from searchnode.query.planning import plan_unless_plain
from searchnode.query.syntax import as_plain_words
from tests.support.corpora import write
from tests.support.oracle import page_of

TEXTS = {
    "error": "error disk full",
    "screen": "a 27 screen and a 24 monitor",
    "url": "see http a b c",
    "salt": "salt and pepper or cat",
    "mail": "an e mail",
    "pepper": "pepper salt",
    "tokyo": "東京都",
    "kyoto": "京都 東",
}


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    documents = [(id, text.split()) for id, text in TEXTS.items()]
    with Node(write(tmp_path_factory.mktemp("syntax"), documents)) as node:
        yield node


@pytest.mark.parametrize(
    ("query", "ids"),
    [
        ("error: disk full", "error"),
        ('27" screen', "screen"),
        ('27" monitor 24" screen', "screen"),
        ('"monitor 27', "screen"),
        ("http://a.b/c", "url"),
        (":-)", ""),
        ("salt AND", "salt"),
        ("salt OR", "salt"),
        ("OR salt", "salt"),
        ("salt or pepper", "salt"),
        ("e-mail", "mail"),
        ("salt - cat", "salt"),
        ("salt --cat", "salt"),
        ("+salt +cat", "salt"),
        ("(" * 2000 + "cat" + ")" * 2000, "salt"),
        ('"' * 50_001 + "cat", "salt"),
        ("salt -cat", "pepper"),
        ("-cat", ""),
        ('salt -"pepper salt"', "salt"),
        ('"pepper salt"', "pepper"),
        ("“pepper salt”", "pepper"),
        ('("salt pepper")', ""),
        ("cat OR e-mail OR absent", "mail salt"),
        ('"disk full" OR "full disk" error', "error"),
        ('"東京"', "tokyo"),
    ],
    ids=lambda value: value[:20],
)
def test_what_people_type(node, query, ids):
    assert sorted(hit.id for hit in node.search(query).hits) == ids.split()


def test_the_native_test_for_plain_words_misses_no_syntax(node):
    """With `explain`, every text goes through the parser."""
    rng = random.Random(1)
    pieces = ["salt", "pepper", "cat", "OR", "-", '"', "“", "„", " ", " ", "\u3000", "\t", "é"]
    for _ in range(3000):
        text = "".join(rng.choices(pieces, k=rng.randint(1, 9)))
        assert page_of(node.search(text)) == page_of(node.search(text, explain=True)), text
        plain = as_plain_words(text)
        if node.engine.snapshot.tokenizer.terms(plain):
            assert plan_unless_plain(node.engine.snapshot, plain, Extras()) is None


def test_a_long_query_with_operators_has_the_same_limit(node):
    assert node.search(" OR ".join(["cat", *map(str, range(100, 1123))])).total == 1
    with pytest.raises(QueryError, match="the limit is 1024"):
        node.search('"' + "a " * 1025 + '"')


def test_what_an_index_does_not_keep_is_named(tmp_path):
    with Node(write(tmp_path, [("a", ["x", "y"])], positions=False, store=False)) as node:
        assert node.search('"x" -z-y').total == 1
        with pytest.raises(QueryError, match="--no-positions"):
            node.search('"x y"')
        with pytest.raises(QueryError, match="--no-store"):
            node.search("x", snippets=True)


def test_a_language_stems_and_drops_stop_words(tmp_path):
    with IndexWriter(tmp_path, language="english") as writer:
        writer.add({"id": "a", "text": "The baker's running of the cafés"})
    with Node(tmp_path) as node:
        totals = [node.search(q).total for q in ("bakers run", "a CAFE", '"runs in a cafe"', "the")]
        assert totals == [1, 1, 1, 0]
        snippet = node.search("runs cafe", snippets=True).hits[0].snippet
    assert snippet == "The baker&#x27;s <mark>running</mark> of the <mark>cafés</mark>"
