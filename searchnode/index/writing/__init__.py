"""The writer, and the segments that it builds and merges."""
