import random
import re

import pytest

from searchnode import IndexWriter, Node
from searchnode.analysis.folding import fold, terms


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
