"""Plans static caches from a query log."""
