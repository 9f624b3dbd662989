"""What a document is, and how its fields become terms."""
