"""The result cache, projections and static caches."""
