"""A node that answers and takes writes concurrently, whatever carries the requests."""
