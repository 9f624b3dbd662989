"""A fast full-text search node with three caches that never change an answer."""

from searchnode.errors import SearchnodeError

TYPE_CHECKING = False  # Importing `typing` would take longer than all else here.
if TYPE_CHECKING:
    from searchnode.client.clients import AsyncClient, Client
    from searchnode.index.writing.writer import IndexWriter
    from searchnode.node import Node
    from searchnode.results import Hit, Result

__all__ = ["AsyncClient", "Client", "Hit", "IndexWriter", "Node", "Result", "SearchnodeError"]
__version__ = "0.1.0"


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """The engine is imported at its first use: the command must first take over Ctrl-C."""
        if name in ("AsyncClient", "Client"):
            from searchnode.client import clients

            return getattr(clients, name)
        if name in __all__:
            from searchnode.index.writing.writer import IndexWriter
            from searchnode.node import Node
            from searchnode.results import Hit, Result

            globals().update(Hit=Hit, IndexWriter=IndexWriter, Node=Node, Result=Result)
            return globals()[name]
        from importlib import import_module, util

        if name.isidentifier() and util.find_spec(f"{__name__}.{name}"):
            return import_module(f"{__name__}.{name}")
        raise AttributeError(f"module 'searchnode' has no attribute {name!r}")
