import json
import random
import re
import tempfile
import tracemalloc
from html import unescape

import pytest

from searchnode import IndexWriter, Node
from searchnode.analysis import folding as analysis
from searchnode.analysis import marks
from searchnode.analysis.folding import TOKENIZER, terms
from tests.support import snippets as plain
from tests.support.snippets import LENGTH

EVERY = "zzall"  # Each document has it as a keyword, which a snippet leaves out.


def marked(documents, query, rng=random, **settings):
    """The hits, in the order of the documents; and the index's tokenizer."""
    with tempfile.TemporaryDirectory() as folder:
        with IndexWriter(folder, keywords=["kind"], **settings) as writer:
            for number, texts in enumerate(documents):
                document = {"id": f"#{number}", "kind": EVERY, "text": texts}
                writer.add_json(json.dumps(document, ensure_ascii=rng.random() < 0.5).encode())
        with Node(folder) as node:
            options = {"snippets": True, "highlight": "text", "mode": "any", "operators": False}
            hits = node.search(f"{query} {EVERY}", len(documents), **options).hits
            return sorted(hits, key=lambda hit: int(hit.id[1:])), node.snapshot().tokenizer


def snippet(query, *texts):
    return marked([texts], query)[0][0].snippet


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


PIECES = [
    *["fig", "Fig", "figs", "plum", "PLUMS", "the", "filler", "x" * 40, "c", "7", "Bäume", "слива"],
    *[" "] * 8,
    *"-.'\"#+<&/\\\n\t\0\x1c\x85\u00a0\u2003\u3000\u2019\u2013\u00ad",
    *["++", "é", "e\u0301", "東", "京", "か", "\u3099", "が", "。", "🙂", "東京" * 60],
]
WORDS = ["fig", "plum", "figplum", "c", "7", "e", "baum", "слива", "東京", "京", "が", "かが", "🙂"]


@pytest.mark.parametrize("language", [None, "english", "german"])
@pytest.mark.parametrize("seed", range(4))
def test_snippets_and_highlights_are_those_of_the_plain_twin(language, seed):
    rng = random.Random(seed)
    query = " ".join(rng.sample(WORDS, 2 + 2 * seed))

    def text():
        some = rng.choice([PIECES, PIECES[:10] + [" "] * 8])
        return "".join(rng.choices(some, k=rng.randrange(rng.choice([5, 40, 300]))))

    documents = [[text() for _ in range(rng.randrange(4))] for _ in range(300)]
    hits, tokenizer = marked(documents, query, rng, language=language)
    wanted = tokenizer.terms(query)
    for hit, texts in zip(hits, documents, strict=True):
        assert hit.snippet == plain.snippet(wanted, tokenizer, texts), texts
        assert hit.highlights == {"text": plain.highlight(wanted, tokenizer, texts)}
    assert sum("<mark>" in hit.snippet for hit in hits) > 50


def test_windows_change_no_snippet(monkeypatch):
    rng = random.Random(2)
    pieces = ["fig", "plum", " ", " ", "-", "é", "e\u0301", "東", "京", "か", "\u3099", "が", "。"]
    for _ in range(300):
        texts = ["".join(rng.choices(pieces, k=rng.randrange(40))) for _ in range(rng.randrange(9))]
        wanted = terms(" ".join(rng.sample(["fig", "plum", "東京", "京", "が", "かが", "e"], 2)))
        monkeypatch.setattr(marks, "WINDOW", 10**6)
        whole = plain.snippet(wanted, TOKENIZER, texts)
        monkeypatch.setattr(marks, "WINDOW", rng.choice([2, 5, 1000]))
        assert plain.snippet(wanted, TOKENIZER, texts) == whole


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
    whole = list(map(terms, texts))
    monkeypatch.setattr(analysis, "LONGEST_UNORDERED", 0)
    assert list(map(terms, texts)) == whole


def test_without_its_marks_a_snippet_is_a_piece_of_the_text():
    rng = random.Random(1)
    pieces = ["fig", "<", "&amp;", " ", " ", "é", "東京", "x" * 30, '"']
    texts = ["".join(rng.choices(pieces, k=rng.randrange(150))) for _ in range(500)]
    texts = [" ".join(text.split()) for text in texts]
    hits, tokenizer = marked(texts, "fig 東京 amp")
    for text, found in zip(texts, (hit.snippet for hit in hits), strict=True):
        bare = re.sub(r"<mark>([^<]+)</mark>", r"\1", found).strip("…")
        assert "<" not in bare
        assert unescape(bare) in text
        assert len(unescape(bare)) <= LENGTH
        assert ("<mark>" in found) == bool({"fig", "東京", "amp"} & set(tokenizer.terms(text)))
