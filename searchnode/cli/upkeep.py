"""searchnode info, and searchnode optimize"""

from searchnode.cli.options import Directory, Json
from searchnode.cli.output import counted, print_json, print_table, printable, progress_bar
from searchnode.index.catalog import FORMAT, read_catalog
from searchnode.index.writer import IndexWriter
from searchnode.sizes import format_size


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
        "format": FORMAT,
    } | {name: getattr(schema, name) for name in ("id_field", "codec", "positions", "store", "k1", "b")}
    if json:
        print_json(facts)
    else:
        print_table((name.replace("_", " "), _readable(name, fact)) for name, fact in facts.items())


def _readable(name: str, fact: object) -> object:
    if isinstance(fact, bool):
        return "yes" if fact else "no"
    if isinstance(fact, int):
        return format_size(fact) if name.endswith("bytes") else f"{fact:,}"
    return fact


def optimize(directory: Directory) -> None:
    """Merge an index into one segment, without its deleted documents."""
    before = len(read_catalog(directory).segments)
    with progress_bar() as bar, IndexWriter(directory) as writer:
        bar.add_task(f"Merging {counted(before, 'segment')}", total=None)
        writer.optimize()
    after = read_catalog(directory)
    print(
        printable(
            f"{directory} holds {counted(after.documents, 'document')} in "
            f"{counted(len(after.segments), 'segment')}; it had {before}."
        )
    )
