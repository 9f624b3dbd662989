"""Changes an index while it is served: shared commits, merges and rebuilds in the background."""
