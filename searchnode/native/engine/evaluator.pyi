from collections.abc import Iterator

from searchnode.native.engine.request import Request

def score_parts(request: Request) -> Iterator[list[tuple[bytes | str, float]]]: ...
