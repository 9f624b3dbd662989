import cProfile

import pytest

from searchnode import IndexWriter, Node
from searchnode.errors import DocumentError, QueryError, SettingError

SCHEMA = {"keywords": ["lang", "by.name"], "numbers": ["price"], "dates": ["at"]}
DOCUMENTS = [
    {"id": "a", "t": "x", "lang": "en", "price": " 1e3", "at": "2024-02-29T23:30:00-01:00"},
    {"id": "b", "t": "x", "lang": 7, "price": -0.0, "at": "2024-02-29T23:59:59.5"},
    {"id": "c", "t": "x", "lang": True, "price": "", "at": 1969, "by": [{"name": "Zoe\u0308"}]},
]


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    directory = tmp_path_factory.mktemp("fields")
    with IndexWriter(directory, **SCHEMA) as writer:
        for document in DOCUMENTS:
            writer.add(document)
    with Node(directory) as node:
        yield node


@pytest.mark.parametrize(
    ("filter", "ids"),
    [
        ("lang:7", "b"),
        ("lang:true", "c"),
        ("lang:EN", ""),
        ("by.name:Zoë", "c"),
        ("price:1000", "a"),
        ("price:0", "b"),
        ("price:..", "ab"),
        ("price:5..1", ""),
        ("at:2024-02", "b"),
        ("at:..2024-02-29", "bc"),
        ("at:2024-03-01T00:30:00Z", "a"),
    ],
)
def test_filters(node, filter, ids):
    for q in ("x", ""):
        assert "".join(sorted(hit.id for hit in node.search(q, filter=filter).hits)) == ids


@pytest.mark.parametrize("q", ["IT", "🍕", "?!", '""', "the -x", "it OR is"])
def test_words_without_terms_find_no_more_with_a_filter(tmp_path, q):
    with IndexWriter(tmp_path, language="english", keywords=["lang"]) as writer:
        writer.add({"id": "a", "t": "plum", "lang": "en"})
    with Node(tmp_path) as node:
        for mode in ("all", "any"):
            assert node.search(q, filter="lang:en", mode=mode).total == node.search(q).total == 0
        assert [node.search(q, filter="lang:en").total for q in (" ", "*", "-fig")] == [1] * 3


@pytest.mark.parametrize(
    ("value", "moment"),
    [
        (1712011200123, "2024-04-01T22:40:00.123000Z"),
        ("1712011200", "2024-04-01T22:40:00Z"),
        (1712011200.5, "2024-04-01T22:40:00.500000Z"),
        (1712011200123456, "2024-04-01T22:40:00.123456Z"),
        (1712011200123456789, "2024-04-01T22:40:00.123456Z"),
        (-315619200000, "1960-01-01"),
        (20240401, "2024-04-01"),
        (20240401224000, "2024-04-01T22:40:00Z"),
    ],
)
def test_a_date_as_a_number(tmp_path, value, moment):
    with IndexWriter(tmp_path, dates=["d"]) as writer:
        writer.add({"id": "a", "d": value})
    with Node(tmp_path) as node:
        assert node.search("", filter=f"d:{value}", facets="d").facets == {"d": {moment: 1}}


@pytest.mark.parametrize(
    ("period", "ids"),
    [
        ("20240229", "b"),
        ("2024-W09", "ab"),
        ("2024-02-29T23", "b"),
        ("2024-02-29T23:59", "b"),
        ("2024-02-29 23:59:59", "b"),
        ("2024-02-29T23:59:59.4", ""),
        ("2024..2024-03-01T00:29", "b"),
        ("2024-03-01T01:30+01:00", "a"),
    ],
)
def test_a_date_in_a_filter_lasts_as_long_as_its_last_part(node, period, ids):
    assert "".join(hit.id for hit in node.search("", filter=f"at:{period}").hits) == ids


def test_two_whole_numbers_never_become_one(tmp_path):
    with IndexWriter(tmp_path, numbers=["n"]) as writer:
        for value in (1790000000000000101, "1790000000000000001", -(2**53) - 1):
            with pytest.raises(DocumentError, match="more digits than a number keeps"):
                writer.add({"id": "x", "n": value})
        for id, value in {"a": 2**53 - 1, "b": 2**53, "c": 179 * 10**16}.items():
            writer.add({"id": id, "n": value})
    ranges = {f"{2**53}": "b", f"{2**53 + 1}..": "c", f"..{179 * 10**16 - 1}": "ab"}
    ranges |= {f"{179 * 10**16 + 1}..": "", f"..{2**63 - 1}": "abc"}
    with Node(tmp_path) as node:
        for text, ids in ranges.items():
            assert "".join(hit.id for hit in node.search("", filter=f"n:{text}").hits) == ids
        with pytest.raises(QueryError, match="more digits"):
            node.search("", filter=f"n:{179 * 10**16 + 1}")


def test_the_work_for_a_document_does_not_grow_with_the_fields_that_it_lacks(tmp_path):
    def calls(count):
        names = [f"{parent}k{number}" for number in range(count) for parent in ("", "o.")]
        with IndexWriter(tmp_path / str(count), keywords=names, jobs=1) as writer:
            writer.add({"id": "first", "o": {}})
            profile = cProfile.Profile()
            profile.runcall(writer.add, {"id": "a", "k1": "x", "o": {"k2": "y"}})
        return sum(entry.callcount for entry in profile.getstats())

    assert calls(1000) == calls(10)


SHOP = {"id": "a", "name": "Kettle", "note": "kettle secret", "a.b": 1, "a": {"b": 2}}
SHOP |= {"shop": {"name": "Kettle Co", "city": "Oslo"}, "parts": [{"n": 1, "m": 2}, {"m": 3}]}


@pytest.mark.parametrize(
    ("fields", "expected", "snippet"),
    [
        (["name"], {"name": "Kettle"}, "<mark>Kettle</mark>"),
        (["shop.name"], {"shop": {"name": "Kettle Co"}}, "<mark>Kettle</mark> Co"),
        (["shop.city", "id"], {"shop": {"city": "Oslo"}, "id": "a"}, "Oslo"),
        (["shop.city", "shop"], {"shop": SHOP["shop"]}, "<mark>Kettle</mark> Co"),
        (["parts.n", "shop.none", "name.x"], {"parts": [{"n": 1}]}, ""),
        (["a.b"], {"a.b": 1, "a": {"b": 2}}, ""),
    ],
    ids=range(6),
)
def test_fields_and_snippets_have_what_was_asked_for_and_no_more(
    tmp_path, fields, expected, snippet
):
    with IndexWriter(tmp_path) as writer:
        writer.add(SHOP)
    with Node(tmp_path) as node:
        (hit,) = node.search("kettle", fields=fields, snippets=True).hits
    assert (hit.fields, hit.snippet) == (expected, snippet)


def test_facets_name_their_values(node):
    assert node.search("x", 0, facets="price,at").facets == {
        "price": {"0": 1, "1000": 1},
        "at": {"1969-01-01": 1, "2024-02-29T23:59:59.500000Z": 1, "2024-03-01T00:30:00Z": 1},
    }
    assert node.search("absent", facets=["lang"]).facets == {"lang": {}}


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"filter": "year:1999"}, "Create the index with --keyword year, --number year or --date"),
        ({"sort": "-t"}, "'t' is not declared"),
        ({"facets": "t"}, "'t' is not declared"),
        ({"filter": "lang"}, "is not field:value"),
        ({"filter": "price:cheap"}, "'cheap' is not a number"),
        ({"filter": "price:"}, "'' is not a number"),
        ({"filter": "at:2024-13"}, "'2024-13' is not a date"),
        ({"sort": "price:asc"}, "Write sort=price to ascend, and sort=-price to descend.$"),
        ({"sort": "price DESC"}, "Write sort=price to ascend"),
        ({"sort": "score"}, "Write sort=_score"),
        ({"facets": "Lang"}, "Did you mean 'lang'"),
        ({"filter": "lang != en"}, "write -lang:value"),
        ({"filter": "lang = 'en'"}, "Write lang:en.$"),
        ({"filter": "price>=10"}, r"Write price:10\.\.;"),
        ({"filter": "price:<10"}, r"Write price:\.\.10;"),
        ({"filter": "price:[1 TO 5]"}, r"Write price:1\.\.5;"),
        ({"filter": "price:" + "1" * 900_000 + "x"}, "the limit is 1024"),
        ({"filter": [7]}, "must be text"),
        ({"mode": "or"}, "all or any"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_bad_parameters(node, parameters, message):
    with pytest.raises(QueryError, match=message):
        node.search("x", **parameters)


@pytest.mark.parametrize(
    "values",
    [{"price": "1,5"}, {"price": True}, {"price": "nan"}, {"at": "01/02/2024"}, {"lang": {}}],
)
def test_a_bad_value_refuses_only_its_document(tmp_path, values):
    with IndexWriter(tmp_path, **SCHEMA) as writer:
        with pytest.raises(DocumentError, match=f"field '{next(iter(values))}'"):
            writer.add({"id": "a", "t": "x"} | values)
        writer.add({"id": "b", "t": "x"})
    with Node(tmp_path) as node:
        assert [hit.id for hit in node.search("x").hits] == ["b"]


@pytest.mark.parametrize(
    "options", [{"keywords": "a", "dates": "a"}, {"weights": {"a": 1.5}}, {"language": "elvish"}]
)
def test_bad_declarations(tmp_path, options):
    with pytest.raises(SettingError):
        IndexWriter(tmp_path, **options)
