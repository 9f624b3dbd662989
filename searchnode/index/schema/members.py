"""JSON that is parsed only one level deep, so that each member stays as it is written."""

from collections.abc import Callable
from typing import Any

import msgspec

_KINDS: dict[int, type] = {ord("{"): dict, ord("["): list}
_OPENERS: dict[type, Callable[[msgspec.Raw], Any]] = {
    dict: msgspec.json.Decoder(dict[str, msgspec.Raw]).decode,
    list: msgspec.json.Decoder(list[msgspec.Raw]).decode,
}


def kind_of(value: Any) -> type:
    """`dict` and `list` for those in JSON too."""
    kind = type(value)
    return _KINDS.get(memoryview(value)[0], kind) if kind is msgspec.Raw else kind


def opened(value: Any) -> Any:
    """All members at once. What is not an object or an array in JSON stays as it is."""
    opener = _OPENERS.get(kind_of(value)) if type(value) is msgspec.Raw else None
    return opener(value) if opener else value
