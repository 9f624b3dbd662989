from collections.abc import Sequence

from searchnode.index.catalog import Catalog
from searchnode.index.segment import Segment

class SegmentSet:
    def __init__(self, catalog: Catalog, segments: Sequence[Segment]) -> None: ...
