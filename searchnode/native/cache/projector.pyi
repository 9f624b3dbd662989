from typing import final

from searchnode.native.postings.lexicon import Lexicon

@final
class Projector:
    @property
    def blocks_read(self) -> int: ...
    def project(
        self,
        lexicon: Lexicon,
        segment: int,
        term: int,
        partner: int,
        is_mutual: bool,
        most: float = ...,
    ) -> tuple[int, list[bytes]]: ...
