"""Generated records with awkward cells come back whole from every layout, or are refused by name.

With the options that settle its layout, no file may be refused.
"""

import csv
import gzip
import io
import json
import os
import random
import re

import pytest

from searchnode import SearchnodeError
from searchnode.index.schema.settings import Schema
from searchnode.ingest.formats.layout import format_by_name
from searchnode.ingest.loader import Loader
from searchnode.ingest.source.files import decompressed
from searchnode.ingest.source.reading import ReadOptions

pytestmark = pytest.mark.slow

ROUNDS = int(os.environ.get("ROUNDS", 500))
AWKWARD = [
    *("ID", "id", "_id", "text", "name", "TX", "kettle", "copper pot", "Crème", "baker’s", ""),
    *("7", "007", "-2.5", "1,234.5", "2024", "2024-02-01", "01/02/2024", "D1", "n/a", "Total"),
    *("ticket, ID, snacks", "a;b", "a|b", "a\tb", "a,b", "sep=;", "# no", "two\nlines", "a\r\nb"),
    *('"', 'say "hi"', '"quoted"', "[]", "[1]", "{}", '{"id": 1}', "<DOC>", "It boils."),
]
NAMES = ["title", "text", "city", "state", "price", "ware", "farbe", "Unit Price", "f_one", "col1"]
SAVINGS = [
    *[str.encode] * 3,
    lambda text: text.encode("utf-8-sig"),
    lambda text: text.encode("utf-16"),
    lambda text: text.encode("cp1252"),
    lambda text: gzip.compress(text.encode()),
]


class Collector:
    """In a writer's place, since a thousand indexes would take minutes. It has no logic."""

    schema, is_new = Schema(), True

    def __init__(self):
        self.documents = []

    def add_parsed(self, document, json, id_field):
        self.documents.append(document)

    def free_number(self, start):
        return "made up"


def read(name, content, **options):
    loader = Loader(collector := Collector(), ReadOptions(**options))
    with decompressed(name, io.BytesIO(content)) as source:
        loader.load_source(source, format_by_name(name), name)
    assert loader.detected
    return [{k: v for k, v in d.items() if v != "made up"} for d in collector.documents]


def random_records(rng, has_ids):
    names = rng.sample(NAMES, rng.randint(1, 4))
    pools = {name: rng.sample(AWKWARD, rng.choice([2, 5, len(AWKWARD)])) for name in names}
    names.insert(rng.choice([0, 0, len(names)]), "id") if has_ids else None
    prefix = rng.choice(["", "D", "doc-"])
    records = [
        {name: rng.choice(pools[name]) if name in pools else f"{prefix}{n}" for name in names}
        for n in range(rng.choice([1, 2, 3, 8, 40]))
    ]
    # A row that is empty, or is the header again, is no record.
    return [each for each in records if any(each.values()) and list(each.values()) != names]


def as_table(rng, records):
    delimiter, end = rng.choice(",;\t|"), rng.choice(["\n", "\r\n", "\r"])
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    padding = delimiter * (len(records[0]) - 1)
    above = rng.choice([[]] * 3 + [["Stock list", ""], [f"Stock{padding}", padding], ["# By: Al"]])
    above = (above if padding else []) if rng.random() < 0.9 else [f"sep={delimiter}"]
    lines = list(above)
    for cells in [records[0], *(record.values() for record in records)]:
        csv.writer(line := io.StringIO(), delimiter=delimiter, quoting=quoting).writerow(cells)
        lines.append(line.getvalue().removesuffix("\r\n"))
    options = {"delimiter": delimiter, "header_line": len(above) + 1, "quotes": True}
    return rng.choice(["a.csv", "a.tsv", "a"]), end.join(lines) + rng.choice(["", end]), options


def as_json(rng, records):
    def dumps(value, indent=None):
        return json.dumps(value, indent=indent, ensure_ascii=rng.random() < 0.5)

    indent, layout = rng.choice([None, 0, 2]), rng.randrange(5)
    options = {}
    if layout == 0:
        content = "\n".join(map(dumps, records))
    elif layout == 1:
        content = rng.choice(["", "\n"]).join(dumps(record, indent) for record in records)
    elif layout == 2:
        content = dumps(records, indent)
    elif layout == 3:
        members = [("count", len(records)), ("next", None), (rng.choice(["data", "rows"]), records)]
        content = dumps(dict(rng.sample(members, 3)), indent)
    else:
        content = "\n".join(f'{{"index":{{}}}}\n{dumps(record)}' for record in records)
    return rng.choice(["a.json", "a.jsonl", "a.txt", "a"]), content, options


@pytest.mark.parametrize("write", [as_table, as_json])
@pytest.mark.parametrize("has_ids", [True, False])
def test_whole_or_refused_by_name(write, has_ids):
    refused = 0
    for seed in range(ROUNDS):
        rng = random.Random(f"{seed} {has_ids}")
        if not (records := random_records(rng, has_ids)):
            continue
        if write is as_json:
            records[-1]["parts"] = rng.choice([[{"id": "x"}, {"id": "y"}], {"a": []}, 2.5, None])
            records[-1].setdefault("title", "")
        name, text, options = write(rng, records)
        content = rng.choice(SAVINGS)(text)
        try:
            assert read(name, content) == records, (seed, name, text)
        except SearchnodeError as error:
            refused += 1
            assert re.search(r"--(?!skip-bad)\w|Quote a cell", error.message), (seed, text)  # noqa: PT017
            options |= {"format": "csv"} if write is as_table else {"records": "."}
            assert read(name, content, **options) == records, (seed, name, text)
    assert refused < ROUNDS * (0.02 if has_ids else 0.25)
