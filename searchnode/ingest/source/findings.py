"""What is to be said about the files that were read."""

MAX_MESSAGES = 30


class Findings:
    """The same words about many files are one line, so a folder drowns out nothing."""

    def __init__(self) -> None:
        self._files: dict[str, tuple[str, str, int]] = {}  # by message: the first, last and count
        self._has_more = False

    def add(self, file: str, message: str) -> None:
        if message in self._files:
            first, last, count = self._files[message]
            self._files[message] = first, file, count + (file != last)
        elif len(self._files) < MAX_MESSAGES:
            self._files[message] = file, file, 1
        else:
            self._has_more = True

    def lines(self) -> list[str]:
        lines = [
            f"{first}{f' and {count - 1:,} more' * (count > 1)}: {message}"
            for message, (first, _, count) in self._files.items()
        ]
        return lines + ["Further notes are left out."] * self._has_more
