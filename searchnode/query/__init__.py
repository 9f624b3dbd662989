"""A search's parameters and options, and what is added to its hits."""
