"""The projection cache: term pairs on disk."""
