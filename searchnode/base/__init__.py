"""What every layer may use: sizes, processes, forks and the wording of messages."""
