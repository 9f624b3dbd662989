from typing import final

from searchnode.native.base.counters import Counters
from searchnode.native.cache.admission import Admission
from searchnode.native.cache.projector import Projection
from searchnode.native.store.streams import File

@final
class Projections:
    admission: Admission
    built_bytes: int
    batch_size: int
    is_paused: bool
    largest: int
    blocks_read: int
    def __init__(
        self,
        admission: Admission,
        store: File,
        counters: Counters,
        benefit: str,
        min_lead: int,
        min_counted_lead: int,
        min_documents: int,
    ) -> None: ...
    def take_built(self) -> list[Projection]: ...
