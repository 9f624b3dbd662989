from typing import final

from searchnode.errors import QueryError
from searchnode.results import Hit

MAX_PAGE_BYTES: int

def page_too_large() -> QueryError: ...

@final
class Page:
    def hit(self, id: str, score: float, json: bytes | None) -> Hit | None: ...
