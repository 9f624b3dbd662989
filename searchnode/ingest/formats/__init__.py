"""Detection of the format, and the formats that are neither tables nor JSON."""
