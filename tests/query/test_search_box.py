"""What somebody at a search box sees."""

import random

import pytest

from searchnode import IndexWriter, Node
from searchnode.errors import QueryError, SettingError
from tests.support.logic import add
from tests.support.oracle import f32

DOCUMENTS = {
    "history": ("History of France", "France France France and the French"),
    "france": ("France", "A country with many universities, and rather a long text about them"),
    "einstein": ("Albert Einstein", "A physicist who was running from <b>fame</b> & fortune"),
    "camus": ("Albert Camus", "Einstein is not in his novels, nor is Albert. They show Wi-Fi"),
    "york": ("Big apple", "A television station in New York"),
    "apart": ("Old shire", "York has many things new"),
    "space": ("Space", "It has no spice"),
    "pepper": ("Pepper", "spice and spice"),
}
SYNONYMS = "# places\nnyc => new york\ntv, television\n"


@pytest.fixture(scope="module", params=[None, "english"])
def node(tmp_path_factory, request):
    folder = tmp_path_factory.mktemp("box")
    (folder / "synonyms.txt").write_text(SYNONYMS)
    documents = [{"id": id, "title": each[0], "text": each[1]} for id, each in DOCUMENTS.items()]
    settings = {"weights": {"title": 3}, "texts": ["title"], "synonyms": folder / "synonyms.txt"}
    with Node(add(folder / "index", documents, language=request.param, **settings)) as node:
        yield node


def ids(node, q, **options):
    return " ".join(hit.id for hit in node.search(q, **options).hits)


@pytest.mark.parametrize(
    ("q", "options", "expected"),
    [
        ("albert einst", {}, ""),
        ("albert einst", {"prefix": True}, "einstein camus"),
        ("albert einst ", {"prefix": True}, ""),
        ("albert einstien", {"typos": True}, "einstein camus"),
        ("albert einstie", {"mode": "instant"}, "einstein camus"),
        ("albert einstien", {"mode": "instant", "typos": False}, "camus einstein"),
        ("runnign", {"typos": True}, "einstein"),
        ("universitie", {"prefix": True}, "france"),
        ('"albert einst"', {"prefix": True}, ""),
        ("albert -camu", {"mode": "instant"}, "camus einstein"),
        ("France", {}, "history france"),
        ("France", {"proximity": True}, "france history"),
        ("Fra", {"mode": "instant"}, "france history"),
        ("spice", {"mode": "instant"}, "pepper space"),
        ("new york", {"proximity": True}, "york apart"),
        ("physicist fortune quince", {"mode": "instant"}, "einstein"),
        ("einstein", {"in_": "title"}, "einstein"),
        ("albert title:einstein", {}, "einstein"),
        ('title:"albert camus" -title:einstein', {}, "camus"),
        ("text:einstein", {}, ""),
        ("albert -camus", {"operators": False}, "camus"),
        ("nyc", {}, "york"),
        ("tv station", {}, "york"),
    ],
)
def test_hits(node, q, options, expected):
    assert ids(node, q, **options) == expected


def test_every_keystroke_finds_the_document(node):
    typed = "physicist running from fortune"
    for size in range(1, len(typed) + 1):
        result = node.search(typed[:size], mode="instant")
        assert ("einstein" in [hit.id for hit in result.hits], result.missing_words) == (True, 0)


@pytest.mark.parametrize(
    ("q", "suggestion"),
    [("Albert einstien!", "Albert einstein!"), ("univresities", "universities"), ("spice", None)],
)
def test_a_suggestion_is_a_word_as_it_is_written(node, q, suggestion):
    assert node.search(q, typos=True).suggestion == suggestion


def test_highlights_and_explanations_have_the_forms_that_matched(node):
    for _ in range(2):
        options = {"highlight": "title,text,absent", "snippets": True, "explain": True}
        hit = node.search("albret fam", mode="instant", **options).hits[0]
        text = "A physicist who was running from &lt;b&gt;<mark>fame</mark>&lt;/b&gt; &amp; fortune"
        assert hit.highlights == {"title": "<mark>Albert</mark> Einstein", "text": text}
        assert hit.snippet == text
        assert (list(hit.explain)[:2], f32(sum(hit.explain.values()))) == (
            ["albert", "fame"],
            hit.score,
        )
    marked = node.search("nyc tv", highlight="text").hits[0].highlights["text"]
    assert marked == "A <mark>television</mark> station in <mark>New</mark> <mark>York</mark>"


def test_any_text_is_a_query(node):
    rng = random.Random(1)
    pieces = ["albert", "einstien", "title:", "nyc", "the", "OR", "東京", "é", "e" * 70, "\ud83d"]
    pieces += [*" \"-*:=_'#^!", " ", " ", " "]
    for _ in range(3000):
        q = "".join(rng.choices(pieces, k=rng.randrange(10)))
        options = {"mode": rng.choice(["all", "any", "instant"]), "operators": rng.random() < 0.8}
        options |= {"in_": rng.choice([None, "title"]), "highlight": "title", "explain": True}
        result = node.search(q, **options)
        assert result.hits == node.search(q, cache=False, **options).hits
        for hit in result.hits:
            assert sum(hit.explain.values()) == pytest.approx(hit.score), ascii(q)


def test_a_long_query_has_a_limit(node):
    words = [f"einstein{number}x" for number in range(1025)]
    assert node.search(" ".join(words[:1024]), mode="instant").missing_words == 1024 - 10
    with pytest.raises(QueryError, match="the limit is 1024"):
        node.search(" ".join(words), mode="instant")


def test_a_rank_raises_the_score_of_every_kind_of_query(tmp_path):
    documents = [{"id": n, "text": "ripe fig", "stars": n * 7 % 50} for n in range(50)]
    with Node(add(tmp_path, [*documents, {"id": "x", "text": "fig"}], rank="stars")) as node:
        for q in ("fig", "ripe fig", '"ripe fig"', "fig OR plum", "*"):
            assert ids(node, q, k=3) == "7 14 21"
        assert node.search("fig", explain=True).hits[0].explain["_rank"] == f32(3.912023005428146)


def test_an_index_may_give_defaults(tmp_path):
    add(tmp_path, [{"id": "a", "text": "einstein"}], defaults={"mode": "instant"})
    with Node(tmp_path) as node:
        given = [{}, {"mode": "all"}, {"prefix": False}]
        assert [node.search("eins", **each).total for each in given] == [1, 0, 0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"defaults": {"k": 3}}, "'k' has no default"),
        ({"defaults": {"mode": "fast"}}, "must be one of"),
        ({"synonyms": ["a, b", "lonely"]}, "Line 2 .* 0 synonyms"),
        ({"synonyms": ["a => b => c"]}, "twice"),
        ({"synonyms": {"a": [1]}}, "not a list of texts"),
        ({"synonyms": [list(map(str, range(34)))]}, "from 1 to 32"),
        ({"rank": "a", "keywords": ["a"]}, "one kind"),
    ],
)
def test_bad_settings(tmp_path, settings, message):
    with pytest.raises(SettingError, match=message):
        IndexWriter(tmp_path, **settings)


def test_an_old_index_keeps_its_analysis_until_it_is_indexed_anew(tmp_path):
    documents = [{"id": "a", "title": "Wi-Fi"}, {"id": "b", "title": "gone"}, {"id": "c"}]
    add(tmp_path, documents, analysis=1, weights={"title": 2})
    with IndexWriter(tmp_path) as writer:
        writer.add_json(b'{"key": "d", "id": "other", "title": "wifi"}', "key")
        writer.delete("b")
    with Node(tmp_path) as node:
        assert (ids(node, "wifi"), ids(node, "wif", prefix=True)) == ("d", "d")
        with IndexWriter(tmp_path) as writer:
            writer.reindex(keywords=["title"])
        assert (ids(node, "wifi", in_="title"), ids(node, "*")) == ("d a", "a c d")
        assert node.search(facets="title").facets == {"title": {"Wi-Fi": 1, "wifi": 1}}


@pytest.mark.parametrize(
    ("settings", "change", "message"),
    [({"store": False}, {}, "--no-store"), ({}, {"numbers": ["text"]}, "'fig' is not a number")],
)
def test_a_failed_reindexing_changes_nothing(tmp_path, settings, change, message):
    add(tmp_path, [{"id": "a", "text": "fig"}], **settings)
    before = sorted(tmp_path.iterdir())
    with pytest.raises(ValueError, match=message):
        IndexWriter(tmp_path).reindex(**change)
    with Node(tmp_path) as node:
        assert (ids(node, "fig"), sorted(tmp_path.iterdir())) == ("a", before)


def test_what_earlier_keystrokes_found_changes_no_answer(tmp_path):
    """Few letters, so that many words are near each other, and some lists of them are capped."""
    rng = random.Random(4)
    words = ["".join(rng.choices("abcdé", k=rng.randrange(4, 13))) for _ in range(3000)]
    with IndexWriter(tmp_path, weights={"title": 3}) as writer:
        for number, word in enumerate(words):
            writer.add({"id": number, "title": f"{word} {rng.choice(words)}"})
    titles = [f"{rng.choice(words)} {rng.choice(words)}a " for _ in range(40)]
    typed = [title[:size] for title in titles for size in range(1, len(title) + 1)]
    with Node(tmp_path, result_cache=0) as warm, Node(tmp_path, block_cache=0) as plain:
        for q in typed:
            found, expected = (
                each.search(q, 60, mode="instant", count=True) for each in (warm, plain)
            )
            found.took_ms = expected.took_ms
            assert found == expected, q


@pytest.mark.parametrize("language", [None, "english"])
def test_c_plus_plus_is_not_c_in_exclusions_and_synonyms(tmp_path, language):
    documents = [{"id": name, "text": f"{name} book"} for name in ("c", "c++", "c#", "cpp")]
    synonyms = ["c++, cpp  # languages", "c#, csharp"]
    with Node(add(tmp_path, documents, language=language, synonyms=synonyms)) as node:
        found = {q: set(ids(node, q).split()) for q in ("book -c++", "cpp", "c", "csharp")}
    assert found == {
        "book -c++": {"c", "c#", "cpp"},
        "cpp": {"c++", "cpp"},
        "c": {"c", "c++", "c#"},
        "csharp": {"c#"},
    }


def test_a_deleted_document_makes_no_suggestion(tmp_path):
    add(tmp_path, [{"id": number, "text": "horse" if number else "zebra"} for number in range(9)])
    with IndexWriter(tmp_path) as writer:
        writer.delete(0)
    with Node(tmp_path) as node:
        assert node.search("zebar", typos=True).suggestion is None


@pytest.mark.parametrize("text", ["b:a year:1", "b:a -pp:1", "b:a && b:c", "b:a || b:c", "b: a"])
def test_what_looks_like_syntax_is_a_keyword_only_if_a_document_has_it(tmp_path, text):
    with Node(add(tmp_path, [{"id": 1, "b": "a"}], keywords=["b"])) as node:
        with pytest.raises(QueryError, match="needs quotes"):
            node.search("*", filter=text)
        add(tmp_path, [{"id": 2, "b": text[2:]}])
        assert ids(node, "*", filter=text) == "2"
