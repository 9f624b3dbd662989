"""Pages, the block cache and its policies."""
