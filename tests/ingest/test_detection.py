"""Files that mislead a rule that stops at the first sign."""

import json

import pytest

from searchnode import SearchnodeError
from tests.support.corpora import write
from tests.support.loading import load
from tests.support.processes import run, serving

pytestmark = pytest.mark.in_memory


def records(tmp_path, name, content, **options):
    """Without the ids that were made up."""
    documents, loader = load(tmp_path, name, content, **options)
    is_numbered = any("are numbered" in note for note in loader.notes)
    return [
        {k: v for k, v in d.items() if k != "id" or not is_numbered} for d in documents.values()
    ]


def table(*rows):
    return [dict(zip(rows[0], row, strict=True)) for row in rows[1:]]


STATES = [("Austin", "TX"), ("Boise", "ID"), ("Reno", "NV")]
KETTLES = table(("id", "text"), ("1", "kettle"), ("2", "pot"))


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("a.csv", "city,state\nAustin,TX\nBoise,ID\nReno,NV", table(("city", "state"), *STATES)),
        ("a.csv", "ort,land\nAustin,TX\nBoise,ID\nReno,NV", table(("ort", "land"), *STATES)),
        ("a.csv", "ort,land\nBoise,ID", table(("ort", "land"), STATES[1])),
        (
            "a.tsv",
            "who\tbrings\nAl\tticket, ID, snacks\nBo\that, coat, map",
            table(("who", "brings"), ("Al", "ticket, ID, snacks"), ("Bo", "hat, coat, map")),
        ),
        (
            "a.csv",
            "id,tags\n1,a;ID;c\n2,d;e;f",
            table(("id", "tags"), ("1", "a;ID;c"), ("2", "d;e;f")),
        ),
        ("a.csv", "id;net,eur\n1;2,5\n2;3,5", table(("id", "net,eur"), ("1", "2,5"), ("2", "3,5"))),
        (
            "a.csv",
            ",text\n0,kettle\n1,pot",
            table(("column 1", "text"), ("0", "kettle"), ("1", "pot")),
        ),
        ("a.csv", '"","ware"\n"1","kettle"', table(("column 1", "ware"), ("1", "kettle"))),
        (
            "a.tsv",
            '"ware"\n"1"\t"pot"\n"2"\t"pan"',
            table(("column 1", "ware"), ("1", "pot"), ("2", "pan")),
        ),
        ("a.csv", "land,2023,2024\nPeru,5,7", table(("land", "2023", "2024"), ("Peru", "5", "7"))),
        ("a.csv", "V1,V2\nA1,pot", [{"V1": "A1", "V2": "pot"}]),
        ("a.csv", "ort,2024-01\nPeru,5", [{"ort": "Peru", "2024-01": "5"}]),
        ("a.csv", "id,text\n--,----\n1,kettle\n2,pot\n\n(2 rows affected)", KETTLES),
        ("a.csv", "Exported,2026-01-01\nid,text\n1,kettle\n2,pot", KETTLES),
        ("a.csv", "# Source: a, b\n# Rows: 2\nid,text\n1,kettle\n2,pot", KETTLES),
        ("a.csv", "```csv\nid,text\n1,kettle\n2,pot\n```", KETTLES),
        ("a.csv", "id,text\n1,kettle\n2,pot\nTotal,\n", [*KETTLES, {"id": "Total", "text": ""}]),
        ("a.csv", "id,n\n,kg\na,1\nb,2\nTotal,3\n", table(("id", "n"), ("a", "1"), ("b", "2"))),
        ("a.csv", "text\nkettle\ntext\n", [{"text": "kettle"}, {"text": "text"}]),
        ("a.tsv", 'id\ttext\n1\t"So"\n2\tpot', table(("id", "text"), ("1", '"So"'), ("2", "pot"))),
        ("a.csv", 'id,t\r\n1,"a\r\nb\nc\rd"\r\n', [{"id": "1", "t": "a\r\nb\nc\rd"}]),
        ("a.csv", 'id,t\r1,"a\r\nb\nc\rd"\r', [{"id": "1", "t": "a\r\nb\nc\rd"}]),
    ],
    ids=lambda value: str(value)[:24],
)
def test_tables(tmp_path, name, content, expected):
    assert records(tmp_path, name, content) == expected


@pytest.mark.parametrize(
    ("content", "cause", "options"),
    [
        ("D1\tkettle\nD2\tpot", "looks like data.*--columns", {"columns": ["id", "text"]}),
        ("a\tkettle\nb\tpot", "looks like data.*--columns", {"columns": ["id", "text"]}),
        ("A1,kettle\nB2,pot", "looks like data.*--columns", {"columns": ["id", "text"]}),
        ("al,NA\nbo,31", "looks like data.*--columns", {"columns": ["id", "text"]}),
        ("Paris,city,France\nAlps,hill,France", "looks like data", {"columns": ["a", "b", "c"]}),
        ("7,ID\n8,pot", "looks like data.*--columns", {"columns": ["id", "text"]}),
        ("x,It boils.\nk,It is red.", "looks like data.*--columns", {"columns": ["id", "text"]}),
        ("x;y,z\nk;l,m\nn;o,p", "separated by ';' or ','. --delimiter", {"delimiter": ";"}),
        ("shop,north\nid,text\n1,a\n2,b", "line 1 or on line 2. --header-line", {"header_line": 2}),
        ("ware\nhat, red\ncap, tan", "line 1 or on line 2", {"delimiter": "|"}),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_table_in_doubt_names_the_option_that_settles_it(tmp_path, content, cause, options):
    with pytest.raises(SearchnodeError, match=cause):
        load(tmp_path, "a.csv", content)
    assert len(records(tmp_path, "a.csv", content, **options)) == 2


@pytest.mark.parametrize(
    "text",
    [
        "Bring these:\nticket, ID, snacks\nSee you there.",
        "ticket, ID, snacks",
        "ticket, ID, snacks\nhat, coat, map",
        "[] buy milk\n[x] call home",
        "[]",
        "{name} is a placeholder.",
        '{"a": 1} is an object,\nand this is a sentence about it.',
    ],
)
def test_a_text_stays_a_text(tmp_path, text):
    (tmp_path / "notes").mkdir()
    (tmp_path / "notes/a.txt").write_text(text)
    assert records(tmp_path, "notes", None) == [{"id": "a.txt", "text": text}]


WARES = [{"t": "kettle"}, {"t": "pot"}]
SOUP = {"authors": [{"name": "Al"}, {"name": "Bo"}], "title": "Leek soup"}


@pytest.mark.parametrize("name", ["a.json", "a.jsonl", "a"])
@pytest.mark.parametrize("indent", [None, 0, 2])
@pytest.mark.parametrize("order", [list, reversed])
@pytest.mark.parametrize(
    ("value", "expected"),
    [
        ({"count": 2, "results": WARES}, WARES),
        ({"took": 1, "hits": {"total": 2, "hits": WARES}}, WARES),
        ({"data": WARES, "links": [{"next": None}]}, WARES),
        ({"count": 0, "results": []}, []),
        (SOUP, [SOUP]),
        ({"id": "o", "items": WARES}, [{"id": "o", "items": WARES}]),
        ({"buyer": "Bo", "items": WARES}, [{"buyer": "Bo", "items": WARES}]),
        ({"request_id": "r", "more": False, "items": WARES}, WARES),
    ],
    ids=range(8),
)
def test_neither_line_breaks_nor_the_order_of_keys_matter(
    tmp_path, value, expected, order, indent, name
):
    content = json.dumps(dict(order(value.items())), indent=indent)
    assert records(tmp_path, name, content) == expected


def test_an_object_that_may_be_a_document_or_a_wrapper(tmp_path):
    order = {"title": "Order", "results": WARES}
    with pytest.raises(SearchnodeError, match=r"--records results for those, or --records \. for"):
        load(tmp_path, "a.json", json.dumps(order))
    assert records(tmp_path, "a.json", None, records="results") == WARES
    assert records(tmp_path, "a.json", None, records=".")[2:] == [order]


def test_lines_whose_parts_have_ids_are_documents(tmp_path):
    orders = [{"buyer": name, "items": [{"id": "a"}, {"id": "b"}]} for name in ("Al", "Bo")]
    assert records(tmp_path, "a.json", "\n".join(map(json.dumps, orders))) == orders


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.json", '{"id":{"0":7,"1":8},"t":{"0":"a","1":"b"}}', "orient='records'"),
        ("a.json", '{"columns":["t"],"data":[["a"],["b"]]}', "holds? a whole table"),
        ("a.csv", "id,t,n\n1,pot,3\n\nid,name,age\n1,Bo,30", "line 4: Another table"),
    ],
    ids=range(3),
)
def test_what_is_no_list_of_records_is_refused_even_with_skip_bad(tmp_path, name, content, cause):
    with pytest.raises(SearchnodeError, match=cause):
        load(tmp_path, name, content, skip_bad=True)


def test_pages_of_results_and_objects_that_share_a_line(tmp_path):
    page = json.dumps({"next": None, "results": WARES})
    assert records(tmp_path, "a.jsonl", f"{page}\n{page}") == WARES * 2
    assert records(tmp_path, "a.jsonl", '{"t":"a"}\n{"t":"b"},{"t":\n"c"}')[4:] == [
        {"t": t} for t in "abc"
    ]


BULK = """{"index":{"_index":"shop","_id":"a"}}
{"t":"kettle"}
{"create":{"_id":7}}
{"t":"pot","id":"own"}
{"delete":{"_id":"old"}}
{"index":{}}
{"id":"c","index":{}}
"""


def test_the_bulk_format_as_a_file_and_as_a_body(tmp_path):
    expected = {
        "a": {"id": "a", "t": "kettle"},
        "7": {"_id": 7, "t": "pot", "id": "own"},
        "c": {"id": "c", "index": {}},
    }
    write(tmp_path / "index", [("old", [])])
    documents, loader = load(tmp_path, "a.ndjson", BULK)
    assert (documents, loader.deleted) == (expected, 1)
    with serving(write(tmp_path / "served", [("old", [])])) as server:
        answer = server.client.post("/documents", content=BULK).json()
        assert (answer["indexed"], answer["deleted"], answer["documents"]) == (3, 1, 3)
        assert "bulk format" in answer["detected"][0]
        assert {id: server.client.get(f"/documents/{id}").json() for id in expected} == expected


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ('{"update":{"_id":"a"}}\n{"doc":{"t":"x"}}', "line 9: A part of a document.*id 'a'"),
        ('{"create":{"_id":"a"}}\n{"t":"x"}', "line 9: .*is there already"),
        ('{"index":{"_id":"z"}}', "line 8: No document follows"),
        ('{"index":{"_id":"y"}}\n{"index":{"_id":"z"}}\n{}', "line 8: No document follows"),
        ('{"delete":{}}', "line 8: An id is text"),
        ('{"t":"stray"}', "line 8: In the bulk format, an action must stand here"),
    ],
    ids=range(6),
)
def test_what_the_bulk_format_cannot_do_is_named(tmp_path, more, cause):
    with pytest.raises(SearchnodeError, match=cause):
        load(tmp_path, "a.jsonl", BULK + more)


def test_mongodbs_export(tmp_path):
    document = {"_id": {"$oid": "65a0f1"}, "n": {"$numberLong": "5"}, "d": {"$date": 1712011200123}}
    schema = {"numbers": ["n"], "dates": ["d"]}
    assert load(tmp_path, "a.json", json.dumps(document), schema=schema)[0] == {"65a0f1": document}
    found = run("search", tmp_path / "index", "", "--filter", "n:5", "--filter", "d:2024-04-01")
    assert "65a0f1" in found.stdout


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('[{"id":"a"},{"id":"b","n":NaN}]', "JSON has no NaN.*record 2, with the id 'b'"),
        ('{"id":"a","n":-Infinity}', "JSON has no -Infinity"),
        ('[{"id":"a"},{"id":"b"},{"id":"c","t":}]', "line 1: Malformed.*record 3, with the id 'c'"),
        (
            '{"data":[{"id":"a"},{"id":7,"n":"x"}]}',
            "'x' is not a number.*record 2, with the id '7'",
        ),
        ('[{"id":"a"},{"id":"b}]', "never closed.*record 2"),
    ],
    ids=range(5),
)
def test_a_bad_record_is_named_by_its_place_and_id(tmp_path, content, cause):
    with pytest.raises(SearchnodeError, match=cause):
        load(tmp_path, "a.json", content, schema={"numbers": ["n"]})


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        *[(text, "shift_jis") for text in ("東京", "やかん", "鍋", "猫", "Tシャツ")],
        *[
            (text, "mac_roman")
            for text in ("café", "Köln", "España", "canción", "baker’s", "María")
        ],
        *[("Größe", "cp850"), ("café", "cp850"), ("Petrović", "cp1250"), ("한국", "euc_kr")],
    ],
)
def test_another_code_page_is_never_read_as_windows_1252(tmp_path, text, encoding):
    content = f"id,text\na,{text}\n".encode(encoding)
    with pytest.raises(SearchnodeError, match="--encoding"):
        load(tmp_path, "a.csv", content)
    assert load(tmp_path, "a.csv", content, encoding=encoding)[0]["a"]["text"] == text


@pytest.mark.parametrize(
    "text",
    [
        "café",
        "São Paulo",
        "Größe",
        "baker’s",
        "“so”",
        "5 €",
        "£5",
        "20 °C",
        "l’été",
        "¿Qué?",
        "this—that",
    ],
)
def test_one_word_of_windows_1252_is_enough(tmp_path, text):
    assert load(tmp_path, "a.csv", f"id,t\na,{text}".encode("cp1252"))[0]["a"]["t"] == text


def test_the_command_says_what_it_detected(tmp_path):
    (tmp_path / "notes").mkdir()
    for name in "abc":
        (tmp_path / f"notes/{name}.md").write_text("# A")
    (tmp_path / "a.csv").write_text("Stock\n\nid;text\n1;kettle\n", encoding="utf-16")
    assert run("index", "index", "a.csv", "notes", cwd=tmp_path).stderr.splitlines() == [
        "a.csv: Read as a table with semicolons and the header on line 3 ('id', 'text'), "
        "in UTF-16.",
        "notes/a.md and 2 more: Read as one document of markdown, in UTF-8.",
        "a.csv: Left out what stands above line 3; --header-line names the header's line.",
    ]
