"""Files through the loader, and what the index then holds."""

from searchnode import IndexWriter, Node
from searchnode.index.snapshot import Snapshot
from searchnode.ingest.loader import Loader
from searchnode.ingest.source.reading import ReadOptions


def load(tmp_path, name, content=None, skip_bad=False, schema=None, **options):
    """Returns the documents by id, in order, and the loader."""
    if content is not None:
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    with IndexWriter(tmp_path / "index", **schema or {}) as writer:
        loader = Loader(writer, ReadOptions(**options), skip_bad)
        loader.load(tmp_path / name)
    return held(tmp_path / "index"), loader


def held_ids(index):
    """Deleted ones too, until a merge drops them."""
    snapshot = Snapshot.open(index)
    ids, reader = [segment.ids for segment in snapshot.segments], snapshot.reader()
    return [each.read(reader, n).decode() for each in ids for n in range(each.count)]


def held(index):
    ids = held_ids(index)
    with Node(index, projection_cache=0) as node:
        return {id: document for id in ids if (document := node.document(id)) is not None}
