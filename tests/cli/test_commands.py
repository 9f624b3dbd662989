import gzip
import json
import re

import pytest

from tests.support.processes import run

BOOKS = rb"""{"id":"a","title":"Dune","text":"The spice\u001b[2J must flow."}
{"id":"b","text":"spice"}
"""


@pytest.fixture
def books(tmp_path):
    done = run("index", tmp_path / "books", "-", input=gzip.compress(BOOKS))
    assert done.stdout.startswith(b"Indexed 2 documents")
    return tmp_path / "books"


def test_search_prints_a_list_that_cannot_steer_the_terminal(books):
    lines = run("search", books, "spice", "flow").stdout.splitlines()
    assert lines[0].startswith("  1. a  (")
    assert lines[1:] == ["     title: Dune", r"     text: The spice\x1b[2J must flow.", "1 match"]


def test_search_json_is_the_http_body(books):
    body = json.loads(run("search", books, "spice", "--json", "--k", 1, "--fields", "").stdout)
    assert [(hit["id"], hit["fields"]) for hit in body["hits"]] == [("b", {})]
    assert (body["total"], body["total_exact"]) == (2, False)


def test_update_delete_optimize_and_info(books):
    done = run("index", books, "-", input=b'{"id":"b"}\n{"id":"c"}\n{"id":"d"}\n{"id":"e"}')
    assert b"1 replaced an earlier one" in done.stdout
    done = run("delete", books, "c", "nobody")
    assert (done.stdout.split(".")[0], done.stderr) == (
        "Deleted 1 document",
        "No document has the id 'nobody'.\n",
    )
    assert run("optimize", books).returncode == 0
    facts = json.loads(run("info", books, "--json").stdout)
    assert (facts["documents"], facts["deleted_documents"], facts["segments"]) == (4, 0, 1)


def test_a_malformed_line_leaves_the_index_as_it_was(books, tmp_path):
    before = {path: path.read_bytes() for path in books.iterdir()}
    (tmp_path / "more.jsonl").write_text('{"id":"c"}\n{"id":"d" "text":1}\n')
    done = run("index", books, tmp_path / "more.jsonl")
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "more.jsonl, line 2: Malformed JSON: expected ',' or '}'" in done.stderr
    assert {path: path.read_bytes() for path in books.iterdir()} == before
    assert (
        "skipped 1 bad record" in run("index", books, tmp_path / "more.jsonl", "--skip-bad").stdout
    )


@pytest.mark.parametrize(
    "command",
    ["search a", "serve", "info", "optimize", "check", "delete a", "backup b", "replay a"],
)
def test_a_missing_index_says_how_to_make_one(tmp_path, command):
    name, *arguments = command.split()
    done = run(name, "none", *arguments, cwd=tmp_path)
    assert (done.returncode, list(tmp_path.iterdir())) == (1, [])
    assert re.search(r"Make one with: searchnode index \S*none FILE\n$", done.stderr)


@pytest.mark.parametrize(
    "options",
    ["--codec zip", "--memory lots", "--format xls", "--encoding x", "--delimiter ab", "--b 2"],
)
def test_a_wrong_setting_is_wrong_usage(tmp_path, options):
    done = run("index", tmp_path / "new", "-", *options.split(), input=BOOKS)
    assert (done.returncode, done.stderr.count(b"\n"), list(tmp_path.iterdir())) == (2, 1, [])


def test_a_variable_that_is_no_setting_is_named_but_not_its_value(books):
    env = {"SEARCHNODE_BLOCK_CAHCE": "1GB", "SEARCHNODE_APIKEY": "secret", "SEARCHNODE_SHARDS": "2"}
    done = run("info", books, env=env)
    assert (done.returncode, done.stderr.splitlines()) == (
        0,
        [
            f"searchnode: The variable SEARCHNODE_{typed} is no setting, and is ignored. "
            f"Did you mean SEARCHNODE_{meant}?"
            for typed, meant in [("APIKEY", "API_KEY"), ("BLOCK_CAHCE", "BLOCK_CACHE")]
        ],
    )


def test_a_terminal_without_unicode_gets_escapes(tmp_path):
    run("index", tmp_path, "-", input='{"id":"a","text":"tea 茶"}'.encode())
    assert r"tea \u8336" in run("search", tmp_path, "tea", env={"PYTHONIOENCODING": "ascii"}).stdout


def test_declared_fields_from_a_table_to_a_search(tmp_path):
    table = b"id,title,text,lang,year\n1,Figs,x,en,1999\n2,x,figs,en,2004\n3,Fig,x,de,1990\n"
    options = (
        "--keyword",
        "lang",
        "--number",
        "year",
        "--weight",
        "title=3",
        "--language",
        "english",
    )
    assert run("index", tmp_path, "-", *options, input=table).returncode == 0
    asked = ("search", tmp_path, "fig", "--filter", "year:1995..", "--facets", "lang", "--snippets")
    body = json.loads(run(*asked, "--json").stdout)
    assert ([hit["id"] for hit in body["hits"]], body["facets"]) == (
        ["1", "2"],
        {"lang": {"en": 2}},
    )
    lines = run(*asked, "--sort", "-year", "--explain").stdout.splitlines()
    assert (lines[0][:6], lines[1].strip()) == ("  1. 2", "*figs*")
    assert "lang: en (2)" in lines
