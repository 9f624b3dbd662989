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


def test_facets_name_their_values_and_a_keyword_is_no_word(node):
    assert node.search("x", 0, facets="price,at").facets == {
        "price": {"0": 1, "1000": 1},
        "at": {"1969-01-01": 1, "2024-02-29T23:59:59.500000Z": 1, "2024-03-01T00:30:00Z": 1},
    }
    assert node.search("absent", facets=["lang"]).facets == {"lang": {}}
    assert node.search("en").total == 0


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
        ({"filter": [7]}, "must be text"),
        ({"mode": "or"}, "all or any"),
    ],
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
