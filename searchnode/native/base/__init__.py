"""Buffers, the hash table, deadlines and counters."""
