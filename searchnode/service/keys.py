"""Tenants' keys. Each is a file that every request reads, so a revocation holds at once."""

import hashlib
import hmac
import math
import re
import secrets
import time
from contextlib import suppress
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import msgspec
from msgspec.structs import asdict

from searchnode.api import Key, KeyRequest, NewKey
from searchnode.errors import DamagedIndexError, SearchnodeError, SettingError
from searchnode.query.views import View
from searchnode.store.folder import Folder, sync_directory

KEYS = "keys"
PREFIX, EVERY_INDEX = b"snk_", "*"
ID = re.compile(r"[0-9a-f]{16}")
MAX_KEYS = 100_000
LONGEST_FILTERS = 16 << 10


class StoredKey(Key):
    hash: str
    hides_matches: bool


class Grant(NamedTuple):
    """What a key allows."""

    indexes: frozenset[str]
    view: View
    until: float

    def allows(self, index: str) -> bool:
        return index in self.indexes or EVERY_INDEX in self.indexes


class Keys:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def find(self, key: bytes) -> Grant | None:
        id = key.removeprefix(PREFIX)[:16].decode("latin-1")
        if (content := self._read(id)) is None:
            return None
        stored, grant = _decoded(content)
        if not hmac.compare_digest(stored.hash, _hash(key)):
            return None
        if time.time() >= grant.until:
            raise SearchnodeError(f"The key expired at {stored.expires}.", "unauthorized")
        return grant

    def create(self, wanted: Key, notes: list[str], hides_matches: bool) -> NewKey:
        key = f"{PREFIX.decode()}{wanted.id}_{secrets.token_urlsafe(24)}"
        self._folder.mkdir(mode=0o700, exist_ok=True)
        sync_directory(self._folder.parent)
        with Folder(self._folder) as folder:
            if len(folder.names()) >= MAX_KEYS and len(self.all()) >= MAX_KEYS:
                raise SettingError(f"There are {MAX_KEYS:,} keys, the limit. Revoke some.")
            stored = StoredKey(
                **asdict(wanted), hash=_hash(key.encode()), hides_matches=hides_matches
            )
            folder.replace(wanted.id, msgspec.json.encode(stored))
        return NewKey(**asdict(wanted), key=key, notes=notes)

    def all(self) -> list[Key]:
        """It removes those that have expired."""
        found = []
        for path in sorted(self._folder.glob("*")):
            if (content := self._read(path.name)) is not None:
                if time.time() < _decoded(content)[1].until:
                    found.append(msgspec.json.decode(content, type=Key))
                else:
                    path.unlink(missing_ok=True)
        return found

    def revoke(self, id: str) -> None:
        if self._read(id) is None:
            raise SearchnodeError(f"No key has the id {id[:16]!r}.", "key_not_found")
        with Folder(self._folder) as folder:
            folder.remove_durably(id)

    def _read(self, id: str) -> bytes | None:
        with suppress(FileNotFoundError, NotADirectoryError):
            return (self._folder / id).read_bytes() if ID.fullmatch(id) else None
        return None


def described(request: KeyRequest) -> Key:
    """With a new id."""
    filters = [request.filter] if isinstance(request.filter, str) else request.filter or []
    if not all(map(str.strip, filters)):
        raise SettingError("A filter is empty. For a key to every document, leave filter out.")
    if sum(map(len, filters)) > LONGEST_FILTERS:
        raise SettingError(f"The filters have over {LONGEST_FILTERS:,} characters, the limit.")
    expires = None if request.expires is None else _time_of(request.expires)
    return Key(secrets.token_hex(8), request.indexes or [], filters, request.fields, expires)


def view_of(key: Key) -> View:
    return View(tuple(key.filter), None if key.fields is None else tuple(key.fields))


def _time_of(given: str | float) -> str:
    try:
        if isinstance(given, str):
            moment = datetime.fromisoformat(given)
        else:
            moment = datetime.fromtimestamp(given, UTC)
        moment = moment.replace(tzinfo=moment.tzinfo or UTC).astimezone(UTC)
    except (ValueError, OverflowError, OSError):
        raise SettingError(
            f"expires is {str(given)[:40]!r}; give a time such as 2030-01-31T12:00:00Z, "
            "or seconds since 1970."
        ) from None
    text = moment.isoformat().replace("+00:00", "Z")
    if moment.timestamp() <= time.time():
        raise SettingError(f"expires is {text}, which has passed.")
    return text


def _hash(key: bytes) -> str:
    """A key has 192 random bits, so a slow hash would add nothing."""
    return hashlib.sha256(key).hexdigest()


@lru_cache(256)
def _decoded(content: bytes) -> tuple[StoredKey, Grant]:
    try:
        key = msgspec.json.decode(content, type=StoredKey)
        until = datetime.fromisoformat(key.expires).timestamp() if key.expires else math.inf
    except ValueError:
        raise DamagedIndexError("The file of a key is damaged. Revoke it by its name.") from None
    return key, Grant(
        frozenset(key.indexes), view_of(key)._replace(hides_matches=key.hides_matches), until
    )
