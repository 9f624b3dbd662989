import random

import pytest

from searchnode import IndexWriter, Node
from searchnode.analysis import terms
from searchnode.errors import QueryError
from searchnode.request import Search
from tests.support.corpora import write
from tests.support.logic import SCHEMA, LogicOracle, random_document
from tests.support.oracle import page_of
from tests.support.syntax import parse

NONE = [], 0, True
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


def test_the_parser_reads_any_text_as_its_twin_does(tmp_path):
    rng = random.Random(1)
    documents = [random_document(rng, str(number), 12) for number in range(150)]
    with IndexWriter(tmp_path, **SCHEMA) as writer:
        for document in documents:
            writer.add(document)
    pieces = ["w0", "w1", "w2", "OR", " OR ", "-", " -", '"', ' "', "“", "„", " ", " ", "\u3000"]
    pieces += ["\t", "\x1c", "\u0301", "_", "*", ":"]
    oracle, answered = LogicOracle(documents), 0
    with Node(tmp_path) as node:
        for _ in range(4000):
            text = "".join(rng.choices(pieces, k=rng.randint(0, 10)))
            groups, excluded, asks_for_words = parse(text, terms)
            given = {"mode": rng.choice(["all", "any"]), "filter": rng.choice([[], ["tags:en"]])}
            given |= {"k": 5, "offset": 0, "count": True, "facets": [], "sort": []}
            every = ["_score"] * (text.strip() == "*")
            expected = oracle.answer(groups, excluded, **given | {"sort": every})[0]
            is_empty = asks_for_words and not groups
            assert page_of(node.search(text, **given)) == (NONE if is_empty else expected), text
            answered += bool(groups and expected[0])

            if words := " ".join(terms(text)):
                plain = node.search(text, operators=False, **given)
                assert page_of(plain) == page_of(node.search(words, **given))
    assert answered > 1000


@pytest.mark.parametrize(
    "texts",
    [
        ["salt OR cat", "cat OR salt", "cat OR salt OR cat cat OR salt"],
        ["salt cat", '"salt" cat OR cat', "cat,salt OR salt,cat"],
        ['-cat "pepper salt"', '"pepper salt" -cat -cat'],
    ],
)
def test_texts_that_mean_the_same_share_a_cached_answer(node, texts):
    node.clear_caches()
    assert [node.respond(Search(text))[1] for text in texts] == [False, *[True] * len(texts[1:])]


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


@pytest.mark.parametrize(("analysis", "expected"), [(1, [1, 1, 1, 0]), (2, [1, 1, 0, 1])])
def test_a_language_stems_and_drops_stop_words(tmp_path, analysis, expected):
    with IndexWriter(tmp_path, language="english", analysis=analysis) as writer:
        writer.add({"id": "a", "text": "The baker's running of the cafés"})
    with Node(tmp_path) as node:
        totals = [node.search(q).total for q in ("bakers run", "a CAFE", '"runs in a cafe"', "the")]
        assert totals == expected
        snippet = node.search("runs cafe", snippets=True).hits[0].snippet
    assert snippet == "The baker&#x27;s <mark>running</mark> of the <mark>cafés</mark>"
