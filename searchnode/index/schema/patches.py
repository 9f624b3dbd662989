"""JSON merge patches (RFC 7396), and the versions that conditional writes name."""

from typing import Any

import msgspec
import xxhash

from searchnode.index.schema.members import kind_of, opened

NULL = msgspec.Raw(b"null")


def patched(json: bytes, patch: bytes) -> bytes:
    """Whatever neither touches stays as it is written, as a number of many digits does."""
    return msgspec.json.encode(_merged(msgspec.Raw(json.strip()), msgspec.Raw(patch.strip())))


def _merged(target: msgspec.Raw | None, patch: msgspec.Raw) -> Any:
    if kind_of(patch) is not dict:
        return patch
    members = opened(target) if kind_of(target) is dict else {}
    for name, value in opened(patch).items():
        if value == NULL:
            members.pop(name, None)
        else:
            members[name] = _merged(members.get(name), value)
    return members


def etag_of(json: bytes) -> str:
    """By the content, so that merges, rebuilds and copies leave it as it is."""
    return f'"{xxhash.xxh3_128_hexdigest(json)}"'
