import gzip
import json
import lzma
from collections import Counter

import pytest

from searchnode.errors import InputError
from searchnode.ingest.queries.logs import read_logs
from searchnode.ingest.queries.synthetic import synthesize
from searchnode.ingest.source.reading import ReadOptions
from tests.support.corpora import write
from tests.support.processes import run

QUERIES = ["café menu", "tax, forms", "café menu"]
LOGS = {
    "text": "café menu\ntax, forms\n\ncafé menu",
    "topics": "1:café menu\n2:tax, forms\n30:café menu\n",
    "aol": "AnonID\tQuery\tQueryTime\tItemRank\tClickURL\n"
    "1\tcafé menu\t2006-03-01 07:17:12\t1\ta\n1\tcafé menu\t2006-03-01 07:17:12\t2\tb\n"
    "1\ttax, forms\t2006-03-01 07:18:00\t\t\n2\tcafé menu\t2006-03-02 09:00:00\t\t\n",
    "excite": "A\t970916105432\tcafé menu\nA\t970916105433\ttax, forms\nB\t970916105434\tcafé menu",
    "csv": 'user,Query\n1,café menu\n2,"tax, forms"\n3,café menu\n',
    "semicolons": "query;user\ncafé menu;1\ntax, forms;2\ncafé menu;3\n",
    "counts": "café menu\t31\ntax, forms\t7\ncafé menu\t2\n",
    "counts first": '31,café menu\n7,"tax, forms"\n2,café menu\n',
    "uniq": "     31 café menu\n      7 tax, forms\n      9 café menu\n",
    "numbered": "1 café menu\n2 tax, forms\n3 café menu\n",
    "timed": "".join(f"2026-01-01 10:00:0{n} {q}\n" for n, q in enumerate(QUERIES)),
    "titled": 'Searches, May\n\nday,query,n\n1,café menu,1\n2,"tax, forms",1\n3,café menu,2\n',
    "declared": "sep=;\nuser;Query\nu1;café menu\nu2;tax, forms\nu3;café menu\n",
    "analytics": '# Site\n\nSearch term,Users\ncafé menu,3\n"tax, forms",2\ncafé menu,1\nTotal,6',
    "german": "Suchbegriff;Anzahl\ncafé menu;3\ntax, forms;2\ncafé menu;1\n",
    "one column": "Search term\ncafé menu\ntax, forms\ncafé menu\n",
    "logging": "".join(f"2026-01-01 10:00:00,12{n} {q}\n" for n, q in enumerate(QUERIES)),
    "urls": "/s?q=caf%C3%A9+menu\n/s?q=tax%2C+forms\n/s?q=caf%C3%A9+menu\n",
    "pandas": ',0\n0,café menu\n1,"tax, forms"\n2,café menu\n',
    "psql": " query\n-------\n café menu\n tax, forms\n café menu\n(3 rows)\n",
    "two tables": "query;n\ncafé menu;3\ntax, forms;2\ncafé menu;1\n\nDate;Hits\n1/1/26;6\n",
    "rows": json.dumps([[q, 1] for q in QUERIES], indent=1),
    "list": json.dumps({"queries": QUERIES}),
    "with hits": "\n".join(json.dumps({"query": q, "results": [{"id": 1}]}) for q in QUERIES),
    "array": json.dumps(QUERIES, ensure_ascii=False),
    "objects": json.dumps([{"searchTerm": q} for q in QUERIES], indent=1, ensure_ascii=False),
    "wrapped": json.dumps({"total": 3, "rows": [{"q": q} for q in QUERIES]}),
    "jsonl": '{"q":"café menu","k":3}\n{"query":"tax, forms"}\n{"q":"café menu","ms":2}\n',
    "access": "".join(
        f'127.0.0.1 - - [01/Jan/2026:00:00:00 +0000] "GET /search?{string} HTTP/1.1" 200 5\n'
        for string in ("q=caf%C3%A9+menu", "lang=en&query=tax%2C%20forms", r"q=caf\xC3\xA9+menu")
    ),
}
SAVINGS = {
    "plain": str.encode,
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "marked": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
}


def read(tmp_path, content, log_format=None):
    (tmp_path / "log").write_bytes(content)
    return read_logs([tmp_path / "log"], log_format)


@pytest.mark.parametrize("layout", LOGS)
@pytest.mark.parametrize("saving", SAVINGS)
def test_every_layout_however_it_is_saved(tmp_path, layout, saving):
    log = read(tmp_path, SAVINGS[saving](LOGS[layout]))
    assert ([search.q for search in log.searches], log.skipped) == (QUERIES, 0)


@pytest.mark.parametrize(
    "queries",
    [
        ["paris, france", "austin, tx", "rome, 1960"],
        ["2005 calendar", "2006 calendar"],
        ["text", "sql query", "12:30 movie"],
        ['"exact words"', "[x] y", "{z}"],
    ],
    ids=range(4),
)
def test_plain_queries_are_not_taken_for_a_layout(tmp_path, queries):
    assert [search.q for search in read(tmp_path, "\n".join(queries).encode()).searches] == queries


@pytest.mark.parametrize(
    ("content", "option", "options"),
    [
        (b"al\tkettle\nbo\tpot\n", "--column", {"column": "2"}),
        (b"kettle\tNew York\npot\tSan Jose\n", "--column", {"column": "1"}),
        (b'{"a":{"b":"kettle"}}\n{"a":{"b":"pot"}}', "--column", {"column": "a.b"}),
        (b'{"was":"kettle"}\n{"was":"pot"}', "--column", {"column": "was"}),
        ("やかん\n鍋\n".encode("shift_jis"), "--encoding", {"encoding": "shift_jis"}),
    ],
    ids=range(5),
)
def test_a_log_in_doubt_names_the_option_that_settles_it(tmp_path, content, option, options):
    with pytest.raises(InputError, match=option):
        read(tmp_path, content)
    searches = read(tmp_path, content, ReadOptions(**options)).searches
    assert [search.q for search in searches] in (["kettle", "pot"], ["やかん", "鍋"])


def test_the_report_names_the_format_and_the_column(tmp_path):
    index = write(tmp_path / "index", [("a", ["menu"])])
    (log := tmp_path / "log").write_text(LOGS["analytics"])
    layout = "csv: a table with commas, with the queries in column 'Search term', in UTF-8"
    assert f"3 queries from log ({layout})" in run("replay", index, log).stdout
    report = json.loads(run("replay", index, log, "--json", "--column", "users").stdout)
    assert report["detected"] == [layout.replace("Search term", "Users")]


def test_odd_bytes_and_lines_stop_nothing(tmp_path):
    log = read(tmp_path, b'{"q":"a"}\n' * 20 + b'{"q":\n\x81\0\n{"q":"b\xff"}\n')
    assert (log.searches[-1].q, len(log.searches), log.skipped) == ("bÿ", 21, 2)


def test_a_log_without_queries_names_the_option(tmp_path):
    with pytest.raises(InputError, match="--format"):
        read(tmp_path, b'{"user": 1}\n')


def test_a_synthetic_log_repeats_as_the_papers_does():
    real = [f"word{number} other" for number in range(5000)] + ["Other word7"]
    log = synthesize(real, seed=1)
    asked = Counter(log)
    assert (len(log), set(asked)) == (10_000, set(real[:5000]))
    assert sum(count == 1 for count in asked.values()) == 4400
    assert asked.most_common(1)[0][0] == "word7 other"
    assert log == synthesize(real, seed=1) != synthesize(real, seed=2)


def test_a_synthetic_log_is_labelled_and_overwrites_no_input(tmp_path):
    real, out = tmp_path / "real.txt", tmp_path / "out.txt"
    real.write_text("one\ntwo\n")
    assert run("synthesize", real, "--out", out).returncode == 0
    log = read_logs([out])
    assert (log.is_synthetic, len(log.searches)) == (True, 4)
    assert (run("synthesize", real, "--out", real).returncode, real.read_text()) == (
        2,
        "one\ntwo\n",
    )


def test_a_control_character_before_a_number_is_part_of_the_query(tmp_path):
    (log := tmp_path / "log").write_text("  \x1c   31 spice\n      7 dune\n")
    assert [search.q.split() for search in read_logs([log]).searches] == [
        ["31", "spice"],
        ["7", "dune"],
    ]
