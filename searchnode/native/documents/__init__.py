"""Stored documents: their fields, snippets and highlights."""
