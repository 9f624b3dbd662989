"""Cache settings, and the projection cache's store and keeper. The memory caches are native."""
