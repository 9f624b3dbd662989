"""The formats of documents, and which files of a folder hold any."""

import os
from collections.abc import Iterator
from pathlib import Path

from searchnode.errors import InputError
from searchnode.ingest.formats.layout import (
    BY_SUFFIX,
    JSON_FORMATS,
    TABLE_FORMATS,
    detect,
    format_by_name,
)
from searchnode.ingest.formats.pages import PAGE_FORMATS
from searchnode.ingest.formats.trec import read_trec
from searchnode.ingest.json.layout import read_records
from searchnode.ingest.source.reading import Reading, Records, find_id_name
from searchnode.ingest.source.text import Text
from searchnode.ingest.tables.layout import Table
from searchnode.ingest.tables.records import read_table

RECORD_FORMATS = (*JSON_FORMATS, *TABLE_FORMATS, "trec")
FORMATS = (*RECORD_FORMATS, *PAGE_FORMATS, "ciff")


def read_documents(text: Text, named: str | None, reading: Reading) -> tuple[str, Records] | None:
    """Words for the layout, and the records; or None for a text that is one document."""
    name, table = detect(text, named, reading)
    if name in JSON_FORMATS:
        return read_records(text, name, named, reading)
    if name == "trec":
        return "TREC documents", read_trec(text, reading)
    if table is not None and (name or _is_table(table, named, reading)):
        return read_table(text, table, reading)
    if named == "text":
        if table is not None and table.fit == 1 and len(table.rows) > 2 and not table.is_prose:
            reading.note("It may be a table, which --format csv would read.")
        return None
    if not text.sample.strip():
        return "an empty file", iter(())
    if text.sample.startswith(b"--") and b"form-data" in text.sample[:300]:
        raise InputError(f"{text.name} is a form. Send the file alone, with curl --data-binary.")
    advice = f"--format names one of {', '.join(RECORD_FORMATS)}; for a file, also text."
    if table is not None:
        advice += " For a table without a header, name the columns, as in --columns id,text."
    raise InputError(
        f"{text.name}, line 1: This is not JSON objects, TREC, or a table with the column "
        f"{reading.options.id_field or 'id'!r}. {advice}"
    )


def _is_table(table: Table, named: str | None, reading: Reading) -> bool:
    """For a file whose name does not say so. Prose has commas too, and may have the word ID."""
    options = reading.options
    if options.delimiter or options.columns or options.header_line:
        return True
    id_name = find_id_name(table.names, options.id_field)
    if table.header.data or table.header.rival is not None:
        return False
    if named is None:
        return table.is_certain or id_name is not None
    starts_with_id = id_name == table.names[0] and not (table.header.place or table.is_prose)
    has_rows = len(table.rows) > table.header.place + 1
    is_sure = table.is_certain and (table.delimiter == "\t" or id_name is not None)
    return has_rows and (starts_with_id or (is_sure and (not table.is_prose or table.fit == 1)))


def files_in(folder: Path, is_format_given: bool) -> tuple[list[Path], list[Path]]:
    """Those that hold documents, in order, and the others that are not hidden."""
    paths = list(_visible_files(folder))
    if is_format_given:
        return paths, []
    formats = {path: format_by_name(path.name) for path in paths}
    top = {path.name.partition(".")[0]: path for path in paths if path.parent == folder}
    if {"corpus", "queries"} <= set(top) and formats[top["corpus"]] == "jsonl":
        chosen = [top["corpus"]]  # BEIR's layout.
    elif any(name in PAGE_FORMATS for name in formats.values()):
        # Beside pages, JSON and CSV files are more likely settings and data than documents.
        chosen = [path for path in paths if formats[path] in (*PAGE_FORMATS, "jsonl", "trec")]
    else:
        chosen = [path for path in paths if formats[path]]
    if not chosen:
        raise InputError(
            f"{folder} holds no file that ends in {', '.join(BY_SUFFIX)}. "
            "With --format, every file in it is read."
        )
    return chosen, sorted(set(paths) - set(chosen))


def _visible_files(folder: Path) -> Iterator[Path]:
    def fail(error: OSError) -> None:
        raise InputError(f"{error.filename} cannot be read: {error.strerror}.")

    for parent, subfolders, names in os.walk(folder, onerror=fail):
        subfolders[:] = sorted(name for name in subfolders if not name.startswith("."))
        paths = (Path(parent, name) for name in sorted(names) if not name.startswith("."))
        yield from filter(Path.is_file, paths)
