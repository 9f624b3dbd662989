import random
import re

import pytest

from searchnode import IndexWriter, Node
from searchnode.analysis.folding import fold, terms
from searchnode.analysis.languages import tokenizer_for
from searchnode.analysis.words import folder
from searchnode.index.catalog import read_catalog
from searchnode.native.indexing.tokenizer import PAIR, SPELLING, TERM_END


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("The Spice, must-flow_2!", "the spice must flow 2"),
        ("cre\u0300me crème CRÈME", "creme creme creme"),
        ("Øl Łódź Đà Straße Œuvre", "ol lodz da strasse oeuvre"),
        ("İzmir ﬁne Ｆｕｌｌ", "izmir fine full"),
        ("baker's baker’s bakerʼs", "baker s baker s baker s"),
        ("हिन्दी й Йод ΟΔΟΣ", "हिन्दी й йод οδοσ"),
        ("が か\u3099 ｶﾞ", "が が ガ"),
        ("新しいiPhone東京", "新 新し し しい い iphone 東 東京 京"),
        ("한국어 말", "한국어 말"),
        ("soft\u00adhyphen zero\u200bwidth \ufeffmark", "softhyphen zero width mark"),
        ("Brand™ 🙂tea❤\ufe0f 5€", "brand tea 5"),
        ("\u0301lone a\ud83db", "lone a b"),
    ],
)
def test_terms(text, expected):
    assert terms(text) == expected.split()


def test_the_ascii_path_equals_a_regular_expression():
    rng = random.Random(1)
    for _ in range(2000):
        text = "".join(chr(rng.randrange(128)) for _ in range(rng.randrange(30)))
        assert terms(text) == re.findall("[a-z0-9]+", text.lower())


def test_splitting_natively_equals_folding_the_whole_text():
    rng = random.Random(2)
    for _ in range(3000):
        text = "".join(rng.choices("aZ9 -'é\u0301ßЯ東が\u00ad™🙂½=\u0338", k=rng.randrange(12)))
        assert terms(text) == fold(text.encode()).decode().split(), ascii(text)


@pytest.mark.parametrize(
    ("text", "queries"),
    [
        ("cre\u0300me", ["crème", "creme"]),
        ("新しいiPhoneを東京で買う", ["東京", "iphone", "京"]),
        ("baker's", ["baker’s"]),
        ("tax_report e-mail", ["report", "e-mail"]),
        ("short " + "я" * 30_000, ["short", "я" * 30_000]),
        ('error: disk full 27" http://a.b/c', ["error: disk full", '27"', "http://a.b/c"]),
        ("cat", ["(" * 2000 + "cat" + ")" * 2000]),
    ],
    ids=lambda value: ascii(value)[:20],
)
def test_a_document_is_found_as_people_type_it(tmp_path, text, queries):
    with IndexWriter(tmp_path) as writer:
        writer.add({"id": "a", "text": text})
        writer.add({"id": "b", "text": "other"})
    with Node(tmp_path) as node:
        for query in queries:
            assert [hit.id for hit in node.search(query).hits] == ["a"]


def tagged(text, language=None):
    """A term that takes no position is in brackets."""
    run = [term for term in tokenizer_for(language, 2).run(text).split() if term[0] != SPELLING]
    return " ".join(
        f"[{term[1:].decode()}]" if PAIR <= term[0] < TERM_END else term.decode().lstrip("\x0e=!")
        for term in run
    )


@pytest.mark.parametrize(
    ("text", "language", "expected"),
    [
        ("The Spice must flow, 2 times.", None, "the spice must flow 2 times"),
        ("Wi-Fi, Ender’s v2.4.1", None, "wi fi [wifi] ender s [enders] v2 4 1 [2.4.1]"),
        ("C# C++ a+b #1 U.S.", None, "c [c#] c [c++] a b 1 u s [us]"),
        ("1½ 10² m² H₂O", None, "1 1 2 [1/2] 10 2 m2 h2o"),
        ("Αθήνα ёлка йод ї за\u0301мок", None, "αθηνα елка йод ї замок"),
        ("أَحْمَــد שָׁלוֹם", None, "احمد שלום"),
        ("iPhone을 도서관", None, "iphone 을 도 서 [도서] 관 [서관]"),
        ("ดื่มน้ำ", None, "ดื่ ม [ดื่ม] น้ํ [มน้ํ] า [น้ํา]"),
        ("Brand™ tea🍕❤\ufe0f 5€ →", None, "brand tea 🍕 ❤ 5"),
        ("The baker's e-mails", "english", "the baker s e mail [email]"),
        ("informação", "portuguese", "informaca [inform]"),
    ],
)
def test_terms_of_version_2(text, language, expected):
    assert tagged(text, language) == expected


def test_the_native_path_of_version_2_equals_the_plain_one():
    rng, fold = random.Random(3), folder(keeps_accents=False)
    pieces = [*"aZv09 -'._/&\"#+,", "++", "v1.2", "a" * 30]
    for round in range(20_000):
        rare = "é\u0301’東🙂½\u00ad" if round % 4 == 0 else ""
        text = "".join(rng.choices([*pieces, *rare], k=rng.randrange(22)))
        assert tokenizer_for(None, 2).run(text) == fold(text.encode()), ascii(text)


def found(tmp_path, documents, query, **settings):
    with IndexWriter(tmp_path, **settings) as writer:
        for number, document in enumerate(documents):
            writer.add(
                {"id": str(number)} | ({"t": document} if type(document) is str else document)
            )
    with Node(tmp_path) as node:
        return node.search(query, snippets=True).hits


@pytest.mark.parametrize(
    ("text", "query", "language", "marked"),
    [
        ("ฉันชอบดื่มกาแฟทุกเช้า", "กาแฟ", None, "กาแฟ"),
        ("ຂ້ອຍມັກກາເຟຫຼາຍ", "ກາເຟ", None, "ກາເຟ"),
        ("ខ្ញុំចូលចិត្តកាហ្វេណាស់", "កាហ្វេ", None, "កាហ្វេ"),
        ("도서관에서", "도서관", None, "도서관"),
        ("iPhone을", "iphone", None, "iPhone"),
        ("privée", "privé", "french", "privée"),
        ("privée", "privee", "french", "privée"),
        ("informação", "informações", "portuguese", "informação"),
        ("informação", "informacao", "portuguese", "informação"),
        ("Αθήνα", "ΑΘΗΝΑ", None, "Αθήνα"),
        ("ёлка", "елка", None, "ёлка"),
        ("أَحْمَــد", "احمد", None, "أَحْمَــد"),
        ("שָׁלוֹם", "שלום", None, "שָׁלוֹם"),
        ('דו"ח שנתי של צה"ל', 'צה"ל דו"ח', None, "דו ח צה ל"),
        ("蓝色的自行车", "蓝色自行车", None, "蓝色 自行车"),
        ("蓝色自行车", '"蓝色 自行车"', None, "蓝色自行车"),
        ("Wi-Fi", "wifi", None, "Wi-Fi"),
        ("wifi", "Wi-Fi", "english", "wifi"),
        ("Ender’s Game", "enders game", None, "Ender’s Game"),
        ("T-shirts", "tshirt", "english", "T-shirts"),
        ("v2.4.1", "2.4.1", None, "v2.4.1"),
        ("It", "It", "english", "It"),
        ("a 🍕 party", "🍕", "english", "🍕"),
    ],
)
def test_version_2_finds_and_marks(tmp_path, text, query, language, marked):
    (hit,) = found(tmp_path, [text, "other"], query, language=language)
    assert (hit.id, " ".join(re.findall("<mark>(.*?)</mark>", hit.snippet))) == ("0", marked)


@pytest.mark.parametrize(
    ("wrong", "right", "query", "is_found"),
    [
        ("C# job", "C++ job", "C++", True),
        ("1.4.2", "2.4.1", "2.4.1", True),
        ("1½", "11", "11", False),
        ("vitamin D", "vitamin A", '"vitamin A"', False),
        ("he will", "willing", "willing", False),
        ("京都 東", "東京都", "東京", False),
    ],
)
def test_a_likeness_ranks_below_the_thing_itself(tmp_path, wrong, right, query, is_found):
    hits = found(tmp_path, [wrong, right], query, language="english")
    assert [hit.id for hit in hits] == ["1", "0"][: 1 + is_found]
    assert hits[0].score > hits[-1].score or not is_found


@pytest.mark.parametrize("query", ["AB-1234/X", "ab1234x", "480113", "77", "sku:9/a"])
def test_a_code_is_found_wherever_it_is(tmp_path, query):
    document = {"id": "sku:9/a", "code": "AB-1234/X", "n": 480113, "other": [77], "secret": 5}
    settings = {"keywords": ["code"], "numbers": ["n"], "weights": {"secret": 0}}
    assert [hit.id for hit in found(tmp_path, [document, "x"], query, **settings)] == ["sku:9/a"]
    with Node(tmp_path) as node:
        assert node.search("5").total == node.search("1").total == 0
        assert node.search(query, filter="n:..0").total == 0


def test_keywords_sort_without_regard_to_case_and_accents(tmp_path):
    names = ["Äpfel", "apple", "Apple pie", "Øl", "Zebra"]
    found(tmp_path, [{"k": name} for name in reversed(names)], "x", keywords=["k"])
    with Node(tmp_path) as node:
        result = node.search(sort="k", facets="k")
        assert [hit.fields["k"] for hit in result.hits] == list(result.facets["k"]) == names
        assert node.search(filter="k:Apple").total == 0


def test_a_merge_knows_the_length_of_what_it_drops(tmp_path):
    rng = random.Random(4)
    pieces = ["the", "baker's", "Wi-Fi", "cafés", "東京", "fig", "C++"]
    documents = [
        {"id": n, "title": " ".join(rng.choices(pieces, k=3)), "k": rng.choice(pieces), "n": n}
        for n in range(60)
    ]
    settings = {"language": "english", "keywords": ["k"], "weights": {"title": 2}}
    with (
        IndexWriter(tmp_path / "fresh", **settings) as fresh,
        IndexWriter(tmp_path / "merged", **settings) as merged,
    ):
        for document in documents:
            merged.add(document)
        merged.commit()
        for document in documents:
            fresh.add(document) if document["n"] % 3 else merged.delete(document["id"])
        merged.optimize()
    tokens = [read_catalog(tmp_path / name).segments[0].tokens for name in ("fresh", "merged")]
    assert tokens[0] == tokens[1]
