"""Tells what a file holds, and which files of a folder hold documents."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path, PurePath
from typing import IO

from searchnode.errors import InputError
from searchnode.files import Source
from searchnode.ingest.json_files import is_one_document_a_line, read_json, read_json_lines
from searchnode.ingest.pages import PAGE_FORMATS
from searchnode.ingest.reading import Reading, Records
from searchnode.ingest.tables import has_id_column, read_table
from searchnode.ingest.trec import is_trec, read_trec

RECORD_FORMATS: dict[str, Callable[[IO[bytes], Reading], Records]] = {
    "jsonl": read_json_lines,
    "json": read_json,
    "csv": read_table,
    "tsv": read_table,
    "trec": read_trec,
}
FORMATS = (*RECORD_FORMATS, *PAGE_FORMATS, "ciff")
BY_SUFFIX = {f".{name}": name for name in FORMATS} | {
    ".ndjson": "jsonl",
    ".tab": "tsv",
    ".sgml": "trec",
    ".txt": "text",
    ".md": "markdown",
    ".htm": "html",
}
COMPRESSED = (".gz", ".bz2", ".xz", ".zst", ".zstd")
NOT_TEXT = {
    b"PK\3\4": "a zip archive or a workbook; unpack it, or save it as CSV",
    b"%PDF-": "a PDF; extract its text",
    b"PAR1": "Parquet; export it as JSON Lines",
    b"\xd0\xcf\x11\xe0": "an old Office file; save it as CSV or text",
}


def format_by_name(name: str) -> str | None:
    path = PurePath(name.lower())
    return BY_SUFFIX.get(PurePath(path.stem).suffix if path.suffix in COMPRESSED else path.suffix)


def require_text(source: Source) -> None:
    for magic, what in NOT_TEXT.items():
        if source.head.startswith(magic):
            raise InputError(f"{source.name} is {what}.")
    if source.head[257:262] == b"ustar":
        raise InputError(f"{source.name} is a tar archive; unpack it, and index the folder.")


def detect_format(source: Source, named: str | None, id_field: str | None) -> str:
    """People save JSON Lines as .json and tables as .txt, so the content counts for most."""
    head = source.head.lstrip()
    if named in ("markdown", "html"):
        return named
    if is_trec(head):
        return "trec"
    is_json = head.startswith(b"{") or head.removeprefix(b"[").lstrip()[:1] in (b"{", b"]")
    if is_json or named in ("json", "jsonl") or not (head or named):
        return "jsonl" if is_one_document_a_line(head) else "json"
    if named in (None, "text") and has_id_column(head, id_field):
        return "csv"
    if named is None:
        raise InputError(
            f"{source.name}, line 1: This is not JSON objects, TREC, or a table with the column "
            f"{id_field or 'id'!r}. --format names one of {', '.join(FORMATS)}."
        )
    return named


def files_in(folder: Path, is_format_given: bool) -> tuple[list[Path], int]:
    """Those that hold documents, in order, and the number of others that are not hidden."""
    paths = list(_visible_files(folder))
    if is_format_given:
        return paths, 0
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
    return chosen, len(paths) - len(chosen)


def _visible_files(folder: Path) -> Iterator[Path]:
    def fail(error: OSError) -> None:
        raise InputError(f"{error.filename} cannot be read: {error.strerror}.")

    for parent, subfolders, names in os.walk(folder, onerror=fail):
        subfolders[:] = sorted(name for name in subfolders if not name.startswith("."))
        paths = (Path(parent, name) for name in sorted(names) if not name.startswith("."))
        yield from filter(Path.is_file, paths)
