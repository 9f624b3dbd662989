"""The index on disk: a catalog, and immutable segments. docs/format.md has the bytes."""
