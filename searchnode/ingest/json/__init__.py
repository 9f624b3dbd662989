"""JSON, JSON Lines and the bulk format."""
