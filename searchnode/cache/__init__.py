"""Cache settings, and the projection cache's store and builder. The memory caches are native."""
