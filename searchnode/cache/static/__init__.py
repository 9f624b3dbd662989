"""Static caches: what a cache plan holds in memory."""
