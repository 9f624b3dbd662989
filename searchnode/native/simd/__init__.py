"""The loops that exist for each instruction set."""
