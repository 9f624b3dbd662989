"""Query logs: reading them, replaying them in this process, and sending them to a node."""
