from searchnode.native.base.counters import Counters
from searchnode.native.store.streams import Stream

REQUEST_SIZE: int

def keep_spare_memory(size: int) -> None: ...

class PageReader:
    is_direct: bool
    may_wait: bool
    is_suspended: bool
    def __init__(
        self, is_direct: bool = False, counters: Counters | None = None, is_sequential: bool = False
    ) -> None: ...
    def read_range(self, stream: Stream, offset: int, size: int) -> bytes: ...
    def finish(self) -> None: ...
