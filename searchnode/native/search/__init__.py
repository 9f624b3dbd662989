"""The query tree, the executor, its loops and the collectors."""
