"""searchnode index"""

import inspect
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from searchnode.base.messages import printable
from searchnode.cli.options import Directory, setting, take_options_of
from searchnode.cli.output import counted, note, progress_bar
from searchnode.errors import SettingError
from searchnode.index.catalog import read_catalog
from searchnode.index.schema.settings import CODECS
from searchnode.index.writing.writer import DEFAULT_MEMORY, IndexWriter
from searchnode.ingest.adder import Destination
from searchnode.ingest.formats.names import FORMATS
from searchnode.ingest.loader import Loader
from searchnode.ingest.source.files import file_size
from searchnode.ingest.source.reading import ReadOptions
from searchnode.request import split_names
from searchnode.updates import rebuild

if TYPE_CHECKING:
    from rich.progress import Progress

# The options that make an index's settings.
AS_THEY_ARE = ("id_field", "language", "codec", "k1", "b", "rank", "synonyms")
KINDS = ("keyword", "number", "date", "text")
SETTINGS = (*AS_THEY_ARE, *KINDS, "weight", "default", "no_positions", "no_store")


def _field(meaning: str) -> Any:
    return typer.Option(metavar="FIELD", help=meaning)


def _weights(settings: list[str]) -> dict[str, int]:
    pairs = [text.rpartition("=") for text in settings]
    for name, _, number in pairs:
        if not (name and number.isascii() and number.isdigit() and len(number) < 10):
            raise SettingError("--weight takes a field and a whole number, as in title=3.")
    return {name: int(number) for name, _, number in pairs}


def index(
    context: typer.Context,
    directory: Directory,
    files: Annotated[
        list[str],
        typer.Argument(metavar="FILE...", help="Files or folders; - is standard input."),
    ],
    id_field: Annotated[
        str | None, setting("id-field", "The field that holds the id.  [default: id]")
    ] = None,
    file_format: Annotated[
        str | None, setting("format", f"One of {', '.join(FORMATS)}.", metavar="NAME")
    ] = None,
    encoding: Annotated[
        str | None, setting("encoding", "Such as cp1251 or shift_jis.", metavar="NAME")
    ] = None,
    delimiter: Annotated[
        str | None, setting("delimiter", "Between a table's cells.", metavar="CHAR")
    ] = None,
    columns: Annotated[
        str | None, setting("columns", "For a table without a header.", metavar="A,B")
    ] = None,
    header_line: Annotated[
        int | None, setting("header-line", "Where a table's header is.", min=1, metavar="N")
    ] = None,
    quotes: Annotated[
        bool | None,
        typer.Option("--quotes/--no-quotes", help="In a table's cells.", show_default=False),
    ] = None,
    records: Annotated[
        str | None, setting("records", "The JSON array that holds the documents.", metavar="PATH")
    ] = None,
    decimal: Annotated[
        str | None, setting("decimal", "The decimal mark of numbers.", metavar="CHAR")
    ] = None,
    date_format: Annotated[
        str | None, setting("date-format", "Such as dmy, mdy, excel or %d/%m/%y.", metavar="NAME")
    ] = None,
    missing: Annotated[
        str | None, setting("missing", "What stands for no number or date.", metavar="TEXT")
    ] = None,
    language: Annotated[
        str | None, setting("language", "Stem its words, as in english.", metavar="NAME")
    ] = None,
    keyword: Annotated[
        list[str] | None, _field("Exact values to filter, count and sort by.")
    ] = None,
    number: Annotated[list[str] | None, _field("The same for numbers, with ranges.")] = None,
    date: Annotated[list[str] | None, _field("The same for dates.")] = None,
    weight: Annotated[
        list[str] | None, typer.Option(metavar="FIELD=N", help="Count its words N times.")
    ] = None,
    text: Annotated[list[str] | None, _field("Make it searchable by itself.")] = None,
    rank: Annotated[str | None, _field("A number that raises a document's score.")] = None,
    synonyms: Annotated[
        Path | None, setting("synonyms", "Lines such as: tv, television", metavar="FILE")
    ] = None,
    default: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="For searches, as in mode=instant."),
    ] = None,
    codec: Annotated[
        str | None, setting("codec", f"One of {', '.join(CODECS)}; the first by default.")
    ] = None,
    no_positions: Annotated[bool, setting("no-positions", "Keep no word positions.")] = False,
    no_store: Annotated[bool, setting("no-store", "Keep ids, but not the documents.")] = False,
    k1: Annotated[float | None, setting("k1", "BM25's k1.  [default: 1.2]")] = None,
    b: Annotated[float | None, setting("b", "BM25's b.  [default: 0.75]")] = None,
    jobs: Annotated[
        int | None, setting("jobs", "Threads; by default one for each core.", min=1)
    ] = None,
    memory: Annotated[
        str, setting("memory", "For postings that wait to be written.", metavar="SIZE")
    ] = DEFAULT_MEMORY,
    skip_bad: Annotated[bool, setting("skip-bad", "Leave out bad records, and go on.")] = False,
) -> None:
    """Create an index, or add to one. Either all is indexed or nothing.

    Reads JSON Lines, JSON, Elasticsearch's bulk format, CSV, TSV, TREC documents, CIFF, and folders
    of text, Markdown and HTML; also in gzip, bzip2, xz or zstd. It says what layout it detected.
    """
    started = time.monotonic()
    size = total_size(files)
    writer = IndexWriter(directory, memory=memory, jobs=jobs, **schema_options(context))
    with writer, progress_bar() as bar:
        loader = read_files(context, writer, bar, size, lambda: writer.added)
        bar.add_task(f"Writing {counted(writer.added, 'document')}", total=None)
        writer.commit()
    summary = summarize(loader, writer.added, writer.replaced, started)
    print(printable(f"{summary}. {directory} holds {read_catalog(directory).documents:,}."))


def reindex(context: typer.Context, directory: Directory, **given: Any) -> None:
    """Index the stored documents anew, by today's analysis. Either all changes or nothing.

    An option replaces that setting whole, and the others stay. Searches and writes go on meanwhile.
    """
    started = time.monotonic()
    with progress_bar() as bar:
        task = bar.add_task("Indexing anew", total=read_catalog(directory).documents)
        documents = rebuild.reindex(
            directory,
            schema_options(context),
            given["memory"],
            given["jobs"],
            lambda done: bar.update(task, completed=done),
        )
    seconds = time.monotonic() - started
    print(printable(f"Indexed {counted(documents, 'document')} anew in {seconds:.1f} s."))


_READING = inspect.signature(index).parameters.keys() - {*SETTINGS, "memory", "jobs"}
take_options_of(index, reindex, without=_READING)


def total_size(files: list[str]) -> int | None:
    """None with a pipe among them. A file that is missing fails here, before any work."""
    sizes = [file_size(file) for file in files]
    return None if None in sizes else sum(filter(None, sizes))


def schema_options(context: typer.Context) -> dict[str, Any]:
    """Those that were given."""
    given = context.params
    options = {name: given[name] for name in AS_THEY_ARE}
    options["defaults"] = dict(each.partition("=")[::2] for each in given["default"] or ()) or None
    for kind in KINDS:
        options[f"{kind}s"] = split_names(",".join(given[kind])) if given[kind] else None
    options["weights"] = _weights(given["weight"]) if given["weight"] else None
    options["positions"] = False if given["no_positions"] else None
    options["store"] = False if given["no_store"] else None
    return {name: value for name, value in options.items() if value is not None}


def read_files(
    context: typer.Context,
    destination: Destination,
    bar: "Progress",
    size: int | None,
    count_added: Callable[[], int],
) -> Loader:
    given = context.params
    columns = None if given["columns"] is None else split_names(given["columns"])
    same: dict[str, Any] = {name: given[name] for name in ReadOptions._fields if name in given}
    options = ReadOptions(**same)._replace(format=given["file_format"], columns=columns)
    loader = Loader(destination, options, given["skip_bad"])
    task = bar.add_task("Reading", total=size)
    loader.on_read = lambda size: bar.update(
        task, advance=size, description=counted(count_added(), "document")
    )
    for file in given["files"]:
        loader.load(file)
    bar.remove_task(task)
    return loader


def summarize(loader: Loader, added: int, replaced: int, started: float) -> str:
    """Also prints what the loader detected, and its notes."""
    for message in (*loader.detected, *loader.notes):
        note(message)
    summary = f"Indexed {counted(added, 'document')} in {time.monotonic() - started:.1f} s"
    if replaced:
        summary += f"; {replaced:,} replaced an earlier one with the same id"
    if loader.deleted:
        summary += f"; deleted {loader.deleted:,}"
    if loader.skipped:
        summary += f"; skipped {counted(loader.skipped, 'bad record')}"
    return summary
