from typing import Any, final

from searchnode.native.base.budget import Budget
from searchnode.native.engine.snapshot import BaseSnapshot
from searchnode.native.store.pages import PageReader
from searchnode.request import Search

def check_page(k: int, offset: int) -> None: ...
def request_for(search: Search, budget: Budget | None = None) -> Request: ...

@final
class Request:
    search: Search
    budget: Budget
    snapshot: BaseSnapshot | None
    documents: list[int]
    was_hit: bool
    reader: PageReader
    options: Any
    def take_survey(self, survey: Any) -> None: ...
    def prepare(self, snapshot: BaseSnapshot, options: Any) -> None: ...
