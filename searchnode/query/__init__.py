"""Queries that are more than plain words: syntax, plans, facets, sorting and snippets."""
