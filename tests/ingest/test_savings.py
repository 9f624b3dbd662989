"""A file as people save it gives the same index as a clean one."""

import bz2
import csv
import gzip
import io
import json
import lzma

import pytest
import zstandard

from searchnode.errors import DocumentError, InputError
from tests.support.loading import load

pytestmark = pytest.mark.in_memory

DOCUMENTS = [
    {"id": "007", "title": "Crème brûlée", "text": 'The baker’s "best", served; cold\nor warm'},
    {"id": "7", "title": "", "text": "long " * 50_000 + "cell"},
    {"id": "c", "title": "Größe [1] {2}", "text": "5 € \\ \t tab"},
]
EXPECTED = {document["id"]: document for document in DOCUMENTS}
LINES = [json.dumps(document, ensure_ascii=False) for document in DOCUMENTS]


def table(delimiter, **options):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator="\n", **options)
    writer.writerows([DOCUMENTS[0], *(document.values() for document in DOCUMENTS)])
    return text.getvalue()


LAYOUTS = {
    "a.jsonl": "\n".join(LINES),
    "lines.json": "\n\n".join(LINES) + "\n \n",
    "upper.jsonl": "\n".join(LINES).replace('"id"', '"ID"'),
    "array.json": f"[{','.join(LINES)}]",
    "indented.json": json.dumps(DOCUMENTS, indent=2, ensure_ascii=False),
    "wrapped.json": json.dumps({"count": 3, "documents": DOCUMENTS}, indent=1),
    "jq-output": "\n".join(json.dumps(document, indent=2) for document in DOCUMENTS),
    "a.csv": table(","),
    "quoted.csv": table(",", quoting=csv.QUOTE_ALL),
    "semicolons.csv": table(";").replace("id;", " ID ;"),
    "padded.csv": table(",").replace("c,Gr", " c , Gr"),
    "declared.csv": "sep=|\n" + table("|"),
    "titled.csv": "Recipes, 2026\n,,\n\n" + table(",") + ",,\n",
    "a.tsv": table("\t"),
    "spreadsheet.txt": table("\t"),
}
SAVINGS = {
    "plain": str.encode,
    "marked": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "unmarked utf-16": lambda text: text.encode("utf-16-be"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "gzip": lambda text: gzip.compress(text.encode("utf-16")),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
    "zstd": lambda text: zstandard.compress(text.encode()),
}


@pytest.mark.parametrize("name", LAYOUTS)
@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.slow
def test_the_same_documents(tmp_path, name, saving):
    documents, loader = load(tmp_path, name, SAVINGS[saving](LAYOUTS[name]))
    expected = EXPECTED
    if "json" not in name and name != "jq-output":  # A cell keeps the line break that it has.
        line_break = {"windows": "\r\n", "old mac": "\r"}.get(saving, "\n")
        first = DOCUMENTS[0] | {"text": DOCUMENTS[0]["text"].replace("\n", line_break)}
        expected = EXPECTED | {"007": first}
    assert documents == expected
    is_guessed = saving == "windows" and not LAYOUTS[name].isascii()
    assert any("Windows-1252" in note for note in loader.notes) == is_guessed


@pytest.mark.parametrize(
    ("text", "encoding"), [("привет мир", "cp1251"), ("东京大学", "gbk"), ("złoty", "cp1250")]
)
@pytest.mark.parametrize("layout", ["id,text\na,{}", '\n{{"id":"a","text":"{}"}}'])
def test_another_code_page_is_not_guessed(tmp_path, text, encoding, layout):
    content = layout.format(text).encode(encoding)
    with pytest.raises(DocumentError, match=r"line 2: The text is not UTF-8.*--encoding"):
        load(tmp_path, "file", content)
    assert load(tmp_path, "file", content, encoding=encoding)[0]["a"]["text"] == text


def test_a_stray_byte_in_utf8_is_a_bad_record(tmp_path):
    content = '{"id":"é"}\n{"id":"ü"}\n'.encode() + b'{"id":"caf\xe9"}\n'
    documents, loader = load(tmp_path, "a.jsonl", content, skip_bad=True)
    assert (list(documents), loader.skipped) == (["é", "ü"], 1)


@pytest.mark.parametrize("saving", ["gzip", "bzip2", "xz", "zstd"])
def test_a_compressed_file_that_is_cut_short_commits_nothing(tmp_path, saving):
    with pytest.raises(InputError, match=r"a\.jsonl cannot be read"):
        load(tmp_path, "a.jsonl", SAVINGS[saving](LAYOUTS["a.jsonl"])[:-9], skip_bad=True)
    assert not (tmp_path / "index").exists()
