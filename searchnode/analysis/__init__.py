"""Text to terms."""

from searchnode.analysis.folding import terms

__all__ = ["terms"]
