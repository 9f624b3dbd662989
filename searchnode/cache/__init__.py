"""The caches' settings, memory and files. What runs for each query is native."""
