import random
import re
from html import unescape

import pytest

from searchnode.analysis import terms
from searchnode.query.snippets import LENGTH, Highlighter


def snippet(query, *texts):
    return Highlighter(terms(query), terms).snippet(texts)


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
