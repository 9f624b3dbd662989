from collections.abc import Iterator

from searchnode.native.engine.snapshot import BaseSnapshot

def scored_terms(snapshot: BaseSnapshot, text: str) -> list[str]: ...
def term_scores(
    snapshot: BaseSnapshot, text: str, documents: list[int]
) -> Iterator[dict[str, float]]: ...
