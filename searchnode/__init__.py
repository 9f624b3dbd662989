"""A fast full-text search node with three caches that never change an answer."""

from searchnode.errors import SearchnodeError
from searchnode.index.writer import IndexWriter
from searchnode.node import Node
from searchnode.results import Hit, Result

__all__ = ["Hit", "IndexWriter", "Node", "Result", "SearchnodeError"]
__version__ = "0.1.0"
