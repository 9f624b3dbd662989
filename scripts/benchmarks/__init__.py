"""Benchmarks. Each prints Markdown tables; docs/performance.md and docs/caching.md quote them."""
