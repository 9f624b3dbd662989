"""Eviction policies, a module each."""
