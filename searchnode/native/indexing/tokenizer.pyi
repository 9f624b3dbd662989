from collections.abc import Callable
from typing import final

STOP_WORD: int
SPELLING: int
PAIR: int
JOINED: int
TERM_END: int
UNCOUNTED: int
MAX_JOINED_WORDS: int
LONGEST_JOINED: int
JOINERS: str
SUFFIXES: str

@final
class Tokenizer:
    has_tags: bool
    def __init__(
        self,
        fold: Callable[[bytes], bytes],
        reduce: Callable[[bytes], bytes] | None = None,
        has_tags: bool = False,
        unstemmed: Tokenizer | None = None,
    ) -> None: ...
    def run(self, text: str) -> bytes: ...
    def terms(self, text: str) -> list[str]: ...
