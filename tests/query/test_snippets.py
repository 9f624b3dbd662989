import random
import re
import tracemalloc
from html import unescape

import pytest

from searchnode import IndexWriter, Node
from searchnode.analysis import folding as analysis
from searchnode.analysis.folding import TOKENIZER, terms
from searchnode.query import snippets
from searchnode.query.snippets import LENGTH, Highlighter


def snippet(query, *texts):
    return Highlighter(terms(query), TOKENIZER).snippet(texts)


@pytest.mark.parametrize(
    ("text", "query", "expected"),
    [
        ("🙂 İzmir ﬁne tea", "tea", "🙂 İzmir ﬁne <mark>tea</mark>"),
        ("🙂 İzmir ﬁne tea", "izmir fine", "🙂 <mark>İzmir</mark> <mark>ﬁne</mark> tea"),
        ("a<b & <i>jam</i>", "jam", "a&lt;b &amp; &lt;i&gt;<mark>jam</mark>&lt;/i&gt;"),
        ("a<b & <i>jam</i>", "amp", "a&lt;b &amp; &lt;i&gt;jam&lt;/i&gt;"),
        ("la cre\u0300me🙂!", "creme", "la <mark>cre\u0300me</mark>🙂!"),
        ("co\u00adop हिन्दी", "coop हिन्दी", "<mark>co\u00adop</mark> <mark>हिन्दी</mark>"),
        ("京のiPhoneを東京都で", "東京都 iphone", "京の<mark>iPhone</mark>を<mark>東京都</mark>で"),
        ("東京", "京", "東<mark>京</mark>"),
    ],
)
def test_marks(text, query, expected):
    assert snippet(query, text) == expected


def test_the_passage_with_the_most_distinct_terms_wins():
    text = "fig " * 5 + "filler " * 80 + "a fig and a plum " + "more " * 80
    found = snippet("fig plum", "fig", text)
    assert re.fullmatch(r"…(filler )+a <mark>fig</mark> and a <mark>plum</mark>( more)+…", found)
    assert snippet("fig", "Fig", "no match here") == "<mark>Fig</mark>"


def test_windows_and_batches_change_no_snippet(monkeypatch):
    rng = random.Random(2)
    pieces = ["fig", "plum", " ", " ", "-", "é", "e\u0301", "東", "京", "か", "\u3099", "が", "。"]
    for _ in range(300):
        texts = ["".join(rng.choices(pieces, k=rng.randrange(40))) for _ in range(rng.randrange(9))]
        query = " ".join(rng.sample(["fig", "plum", "東京", "京", "が", "かが", "e"], 2))
        monkeypatch.setattr(snippets, "WINDOW", 10**6)
        monkeypatch.setattr(snippets, "TEXTS_AT_ONCE", 1)
        plain = snippet(query, *texts)
        monkeypatch.setattr(snippets, "WINDOW", rng.choice([2, 5, 1000]))
        monkeypatch.setattr(snippets, "TEXTS_AT_ONCE", 6)
        assert snippet(query, *texts) == plain


@pytest.mark.parametrize(
    ("value", "q"),
    [("東京" * 100_000, "東京"), (["fig"] * 300_000, "fig"), (["x"] * 300_000 + ["fig"], "fig")],
    ids=["han", "matching strings", "other strings"],
)
@pytest.mark.slow
def test_the_snippet_of_a_huge_document_takes_little_memory(tmp_path, value, q):
    with IndexWriter(tmp_path) as writer:
        writer.add({"id": "a", "text": value})
    with Node(tmp_path) as node:
        tracemalloc.start()
        (hit,) = node.search(q, fields=[], snippets=True).hits
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert ("<mark>" in hit.snippet, peak < 8 << 20) == (True, True), peak


def test_putting_accents_in_order_beforehand_changes_no_term(monkeypatch):
    rng = random.Random(3)
    letters = "aЯ\u0301\u0316\u0334\u0345\u0f73\u0f71か\u3099ﬁ한\u1100\u1161½"
    texts = ["".join(rng.choices(letters, k=rng.randrange(70, 120))) for _ in range(300)]
    plain = list(map(terms, texts))
    monkeypatch.setattr(analysis, "LONGEST_UNORDERED", 0)
    assert list(map(terms, texts)) == plain


def test_without_its_marks_a_snippet_is_a_piece_of_the_text():
    rng = random.Random(1)
    for _ in range(500):
        pieces = rng.choices(
            ["fig", "<", "&amp;", " ", " ", "é", "東京", "x" * 30, '"'], k=rng.randrange(150)
        )
        text = " ".join("".join(pieces).split())
        found = snippet("fig 東京 amp", text)
        bare = re.sub(r"<mark>([^<]+)</mark>", r"\1", found).strip("…")
        assert "<" not in bare
        assert unescape(bare) in text
        assert len(unescape(bare)) <= LENGTH
        assert ("<mark>" in found) == bool({"fig", "東京", "amp"} & set(terms(text)))
