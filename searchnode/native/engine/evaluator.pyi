from collections.abc import Iterator

from searchnode.native.engine.request import Request
from searchnode.native.store.pages import PageReader

def matches_of(request: Request, reader: PageReader, document: int = ...) -> dict[int, bytes]: ...
def score_parts(request: Request) -> Iterator[list[tuple[bytes | str, float]]]: ...
