"""The names, numbers and dates of declared fields, as files really have them."""

import json

import pytest

from searchnode import Node, SearchnodeError
from searchnode.ingest import loader
from tests.support.loading import load

NUMBER, DATE = {"numbers": ["v"]}, {"dates": ["v"]}


def found(tmp_path, q="", **parameters):
    with Node(tmp_path / "index") as node:
        return "".join(hit.id for hit in node.search(q, **parameters).hits)


def column(tmp_path, cells, schema, **options):
    content = "id\tv\n" + "".join(f"r{number}\t{cell}\n" for number, cell in enumerate(cells))
    documents, loading = load(tmp_path, "a.tsv", content, schema=schema, **options)
    assert any("In 'v'" in note for note in loading.notes)
    return [document["v"] for document in documents.values()]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.csv", "ID,Lang,Release Year\na,en,1999\nb,de,2004"),
        ("a.jsonl", '{"id":"b","lang":"de"}\n{"id":"a","LANG":"en","releaseYear":1999}'),
    ],
)
def test_a_name_matches_in_any_case_and_spacing(tmp_path, name, content):
    load(tmp_path, name, content, schema={"keywords": ["lang"], "numbers": ["release_year"]})
    assert found(tmp_path, filter=["lang:en", "release_year:..2000"]) == "a"


def test_two_fields_that_differ_only_in_case_stay_two(tmp_path):
    rows = [{"id": "a", "lang": "en", "Lang": "x"}, {"id": "b", "Lang": "x"}]
    documents, _ = load(tmp_path, "a.json", json.dumps(rows), schema={"keywords": ["lang"]})
    assert list(documents.values()) == rows


@pytest.mark.parametrize(
    ("schema", "note"),
    [
        ({"numbers": ["yaer"]}, "No document has the field 'yaer', but there is 'Year'."),
        ({"weights": {"titel": 3}}, "'titel', but there is 'title'"),
        ({"keywords": ["secret"]}, "'secret', but there is 'm.secret'"),
        ({"weights": {"m.secert": 0}}, "'m.secert', but there is 'm.secret'"),
        ({"dates": ["when"]}, "No document has the field 'when'; theirs are 'Year', "),
    ],
    ids=range(5),
)
def test_a_field_that_no_document_has_is_named(tmp_path, schema, note):
    content = '{"Year":1999,"title":"x","m":{"secret":"y"},"id":"a"}'
    assert note in load(tmp_path, "a.jsonl", content, schema=schema)[1].notes[-1]


@pytest.mark.parametrize(("other", "notes"), [("Fé", 1), ("fé.", 1), (" de ", 1), ("fe\u0301", 0)])
def test_a_keyword_in_two_spellings_is_pointed_out(tmp_path, other, notes):
    rows = [{"id": id, "lang": lang} for id, lang in enumerate(["fé", other, "en", other])]
    _, loading = load(tmp_path, "a.json", json.dumps(rows), schema={"keywords": ["lang"]})
    assert ["keywords match exactly" in note for note in loading.notes] == [True] * notes


def test_a_weight_reaches_into_nested_objects(tmp_path):
    rows = [
        {"id": "a", "m": [{"secret": "plum", "open": "fig pear"}]},
        {"id": "b", "m": {"top": "fig", "open": "pear"}},
    ]
    schema = {"weights": {"m.secret": 0, "m.top": 5}}
    assert load(tmp_path, "a.json", json.dumps(rows), schema=schema)[1].notes == []
    assert [found(tmp_path, q) for q in ("plum", "fig", "pear")] == ["", "ba", "ab"]
    with Node(tmp_path / "index") as node:
        assert node.search("fig plum", mode="any", snippets=True).hits[1].snippet == (
            "<mark>fig</mark> pear"
        )


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["12,5", "3", "1.234", "1.234,5"], {}, ["12.5", "3", "1234", "1234.5"]),
        (["1,234", "1,234.5", "12,34,567"], {}, ["1234", "1234.5", "1234567"]),
        (["1\xa0234,5", "1'000", "−２"], {}, ["1234.5", "1000", "-2"]),
        (["$1,299.00", "n/a", "NaN", "-"], {}, ["1299.00", "", "", ""]),
        (["1.234", "2"], {}, ["1.234", "2"]),
        (["1.234", "1,234"], {"decimal": ","}, ["1234", "1.234"]),
        (["1,234", "-999.0"], {"decimal": ".", "missing": "-999"}, ["1234", ""]),
    ],
    ids=range(7),
)
def test_numbers(tmp_path, cells, options, expected):
    assert column(tmp_path, cells, NUMBER, **options) == expected


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["01/02/2024", "31/01/2024"], {}, ["2024-02-01", "2024-01-31"]),
        (["1/2/2024 9:05 PM", "1/31/2024"], {}, ["2024-01-02T21:05", "2024-01-31"]),
        (["01.02.2024", "2024/02/01", "1 Feb 2024", "Feb 1st, 2024"], {}, ["2024-02-01"] * 4),
        (["Thu, 01 Feb 2024 09:30:00 GMT", "May 2024"], {}, ["2024-02-01T09:30:00Z", "2024-05"]),
        (["01/02/24", "1-Feb-24"], {"date_format": "dmy"}, ["2024-02-01"] * 2),
        (["01.02.2024", "01.31.2024"], {}, ["2024-01-02", "2024-01-31"]),
        (["01/02/2024"], {"date_format": "mdy"}, ["2024-01-02"]),
        (["45323.5", "n/a"], {"date_format": "excel"}, ["2024-02-01T12:00:00Z", ""]),
        (["86400"], {"date_format": "seconds"}, ["1970-01-02"]),
        (["01022024"], {"date_format": "%d%m%Y"}, ["2024-02-01"]),
    ],
    ids=range(10),
)
def test_dates(tmp_path, cells, options, expected):
    assert column(tmp_path, cells, DATE, **options) == expected
    assert found(tmp_path, filter=f"v:{expected[0]}").startswith("r0")


@pytest.mark.parametrize(
    ("cells", "schema", "cause"),
    [
        (["1,234", "5"], NUMBER, r"1234 \(with --decimal \.\) or 1\.234 \(with --decimal ,\)"),
        (["2,5", "3.75", "1.234"], NUMBER, "'1.234' may be"),
        (["1.234", *["5"] * 200, "2,5"], NUMBER, "'2,5' is not written as '1.234' was.*--decimal"),
        (["$5", "€5"], NUMBER, "another currency"),
        (["#DIV/0!"], NUMBER, "--missing"),
        (["10²"], NUMBER, "not a number"),
        (["01/02/2024"], DATE, "2024-02-01 .with --date-format dmy. or 2024-01-02"),
        (["31/01/2024", "01/31/2024", "01/02/2024"], DATE, "'01/02/2024' may be"),
        (["01/02/24"], DATE, "--date-format"),
        (["45323"], DATE, "--date-format takes.*excel"),
    ],
    ids=range(10),
)
def test_a_value_in_doubt_names_the_option(tmp_path, monkeypatch, cells, schema, cause):
    monkeypatch.setattr(loader, "SAMPLE_VALUES", 100)
    with pytest.raises(SearchnodeError, match=cause):
        column(tmp_path, cells, schema)


def test_a_date_that_does_not_fit_the_given_pattern_is_bad(tmp_path):
    with pytest.raises(SearchnodeError, match="'2413' does not fit --date-format %y%m"):
        column(tmp_path, ["1201", "2413"], DATE, date_format="%y%m")


def test_only_the_value_changes_in_a_json_document(tmp_path):
    content = '{"id":"a","x":1.50,"o":[{"p":["2,5",7]},{"q":"2,5"}]}'
    load(tmp_path, "a.jsonl", content, schema={"numbers": ["o.p"]})
    with Node(tmp_path / "index") as node:
        assert node.document_json("a") == content.replace("2,5", "2.5", 1).encode()
