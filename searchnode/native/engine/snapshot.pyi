from collections.abc import Sequence
from typing import Any

from searchnode.native.indexing.tokenizer import Tokenizer

class BaseSnapshot:
    tokenizer: Tokenizer
    is_direct: bool
    def __init__(
        self,
        catalog: Any,
        segments: Sequence[Any],
        tokenizer: Tokenizer,
        collection: Any,
        named_fields: dict[str, bytes],
        synonyms: dict[bytes, Any],
    ) -> None: ...
