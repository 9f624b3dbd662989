BITMAP_AS_LIST: int
READ_COST: int
PAIRED_TERMS: int

def estimated_size(count: float, documents: float, frequencies: int) -> int: ...
def work_with_pair(
    work: float,
    lists: dict[str, tuple[int, bool]],
    documents: float,
    pair: tuple[str, str],
    count: int,
) -> float: ...
