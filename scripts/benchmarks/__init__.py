"""Benchmarks and full-corpus checks. docs/performance.md has their commands and results."""
