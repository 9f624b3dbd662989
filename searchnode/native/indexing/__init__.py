"""The tokenizer, the inverter and the merge."""
