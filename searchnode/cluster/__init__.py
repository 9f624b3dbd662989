"""Shards on Ray, behind a query integrator."""
