"""Query logs and topics."""
