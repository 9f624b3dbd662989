"""Posting lists, terms, positions and columns."""
