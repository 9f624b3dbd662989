"""searchnode info, export, delete, optimize, check and backup"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from searchnode.base.messages import printable
from searchnode.base.sizes import format_size
from searchnode.cli.options import Directory, Json
from searchnode.cli.output import counted, note, print_json, print_table, progress_bar
from searchnode.cluster import upkeep as of_cluster
from searchnode.errors import SettingError
from searchnode.index import upkeep
from searchnode.index.catalog import MANIFEST, read_catalog
from searchnode.index.snapshot import Snapshot
from searchnode.index.writing.writer import IndexWriter
from searchnode.query.listing import exported, matching
from searchnode.request import split_names
from searchnode.updates.writer import LiveWriter

Filters = Annotated[
    list[str] | None,
    typer.Option("--filter", metavar="FIELD:VALUE", help="Only the documents that match each."),
]


def info(directory: Directory, json: Json = False) -> None:
    """Describe an index."""
    catalog = read_catalog(directory)
    segments, schema = catalog.segments, catalog.schema
    facts = {
        "documents": catalog.documents,
        "deleted_documents": sum(segment.deleted_count for segment in segments),
        "segments": len(segments),
        "tokens": sum(segment.tokens for segment in segments),
        "postings": sum(segment.postings for segment in segments),
        "posting_bytes": catalog.posting_bytes,
        "disk_bytes": sum(segment.file_size for segment in segments),
        "generation": catalog.generation,
        "format": catalog.format,
        "unicode": catalog.fingerprint and catalog.fingerprint.unicode,
        "stemmer": catalog.fingerprint and catalog.fingerprint.stemmer,
        "synonyms": len(schema.synonyms),
    } | {
        name: getattr(schema, name)
        for name in (
            "id_field",
            "language",
            "keywords",
            "numbers",
            "dates",
            "weights",
            "texts",
            "rank",
            "defaults",
            "analysis",
            "codec",
            "positions",
            "store",
            "k1",
            "b",
        )
    }
    if json:
        print_json(facts)
    else:
        print_table((name.replace("_", " "), _readable(name, fact)) for name, fact in facts.items())


def _readable(name: str, fact: object) -> object:
    if isinstance(fact, bool):
        return "yes" if fact else "no"
    if isinstance(fact, int):
        return format_size(fact) if name.endswith("bytes") else f"{fact:,}"
    if isinstance(fact, dict):
        fact = tuple(f"{field}={weight}" for field, weight in fact.items())
    return (
        (", ".join(fact) or "none") if isinstance(fact, tuple) else "none" if fact is None else fact
    )


def optimize(directory: Directory) -> None:
    """Merge an index into one segment of today's format, without its deleted documents.

    For a cluster it merges each shard.
    """
    for index in of_cluster.shards_or_index(directory):
        _optimize(index)


def _optimize(directory: Path) -> None:
    before = len(read_catalog(directory).segments)
    with progress_bar() as bar, IndexWriter(directory, create=False) as writer:
        bar.add_task(f"Merging {counted(before, 'segment')}", total=None)
        writer.optimize()
    after = read_catalog(directory)
    print(
        printable(
            f"{directory} holds {counted(after.documents, 'document')} in "
            f"{counted(len(after.segments), 'segment')}; it had {before}."
        )
    )


def export(
    directory: Directory,
    filters: Filters = None,
    fields: Annotated[str | None, typer.Option(metavar="A,B", help="Only these fields.")] = None,
) -> None:
    """Print the documents of the latest commit, as JSON Lines."""
    names = None if fields is None else split_names(fields)
    shards = list(map(Snapshot.open, of_cluster.shards_or_index(directory)))
    whole = Snapshot.joined(shards) if len(shards) > 1 else shards[0]
    sys.stdout.buffer.writelines(exported(whole, filters or (), names))


def delete(
    directory: Directory,
    ids: Annotated[
        list[str] | None, typer.Argument(metavar="[ID]...", help="The documents' ids.")
    ] = None,
    filters: Filters = None,
) -> None:
    """Delete documents. An id that the index does not have is reported, and is no failure."""
    if bool(ids) == bool(filters):
        raise SettingError("Give either the documents' ids, or --filter.")
    if not ids:
        with LiveWriter(directory, create=False) as live:
            count = live.delete_numbers(matching(live.snapshot(), filters or ()))
            left = live.documents
        print(printable(f"Deleted {counted(count, 'document')}. {directory} holds {left:,}."))
        return
    with IndexWriter(directory, create=False) as writer:
        unknown = [id for id in dict.fromkeys(ids) if not writer.delete(id)]
        left = writer.documents
    for id in unknown:
        note(f"No document has the id {id!r}.")
    deleted = counted(len(set(ids)) - len(unknown), "document")
    print(printable(f"Deleted {deleted}. {directory} holds {left:,}."))


def check(directory: Directory) -> None:
    """Verify every byte of an index or a cluster, and name each damaged file."""
    verdicts = [_is_sound(index) for index in of_cluster.shards_or_index(directory)]
    if not all(verdicts):
        raise typer.Exit(1)


def _is_sound(directory: Path) -> bool:
    with _reading_segments(directory, "Checking") as on_read:
        catalog, faults = upkeep.check(directory, on_read)
    for fault in faults:
        note(f"searchnode: {fault} Restore it from a backup, or index anew.")
    mismatches = catalog.mismatches(directory)
    for mismatch in mismatches:
        note(f"searchnode: {mismatch.message}")
    if faults or any(mismatch.is_certain for mismatch in mismatches):
        return False
    segments, documents = (
        counted(len(catalog.segments), "segment"),
        counted(catalog.documents, "document"),
    )
    print(printable(f"{directory} is sound: {documents} in {segments}."))
    return True


def backup(
    directory: Directory,
    destination: Annotated[Path, typer.Argument(metavar="DEST", help="A new or empty directory.")],
    update: Annotated[
        bool, typer.Option("--update", help="DEST may be an earlier backup; copy only what is new.")
    ] = False,
) -> None:
    """Copy the latest commit of an index or a cluster, even while it is served and written to."""
    with _reading_segments(directory, "Copying") as on_read:
        if (directory / MANIFEST).is_file():
            copies = of_cluster.backup(directory, destination, update, on_read)
            documents = counted(sum(catalog.documents for catalog, _ in copies), "document")
            copied = format_size(sum(size for _, size in copies))
            message = f"Copied {copied}. {destination} holds {documents}."
        elif update:
            catalog, size = upkeep.update_backup(directory, destination, on_read)
            documents = counted(catalog.documents, "document")
            message = f"Copied {format_size(size)}. {destination} holds {documents}."
        else:
            catalog = upkeep.backup(directory, destination, on_read)
            message = f"Copied {counted(catalog.documents, 'document')} to {destination}."
    print(printable(message))


@contextmanager
def _reading_segments(directory: Path, activity: str) -> Iterator[upkeep.OnRead]:
    size = sum(read_catalog(each).file_bytes for each in of_cluster.shards_or_index(directory))
    with progress_bar() as bar:
        task = bar.add_task(activity, total=size)
        yield lambda size: bar.advance(task, size)
