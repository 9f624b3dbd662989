"""Who may read, and who may write."""

import hmac
import ipaddress
import os
import re
from typing import NamedTuple
from urllib.parse import urlsplit

from starlette.types import Scope

from searchnode.server.errors import HttpError
from searchnode.service.keys import PREFIX, Grant, Keys
from searchnode.service.tenant import beyond_key

# The page holds no data, and is where a key is typed in.
SCRIPTS = ("page.js", "dom.js", "requests.js", "hits.js", "filters.js", "workings.js", "indexes.js")
OPEN_PATHS = {"/healthz", "/readyz", "/", "/page.css", *(f"/{name}" for name in SCRIPTS)}
READING_POSTS = (
    "/search",
    "/search/batch",
    "/replication",
    *(f"/shard/{n}" for n in ("rank", "fetch", "open")),
)
TENANT_PATHS = re.compile(r"/search(/batch)?|/documents(/.*)?|/stats|/openapi\.json", re.DOTALL)
OF_AN_INDEX = re.compile(r"^/indexes/[^/]+(?=/)")
# A key of the ASGI scope: what a tenant's key allows.
GRANT = "searchnode.grant"


class Access(NamedTuple):
    api_key: bytes  # for everything; empty if there is none
    search_key: bytes  # for reading
    is_local: bool  # whether only this machine can connect

    @classmethod
    def from_environment(cls, is_local: bool) -> "Access":
        keys = (os.environb.get(b"SEARCHNODE_%s_KEY" % kind, b"") for kind in (b"API", b"SEARCH"))
        api_key, search_key = (key.strip() for key in keys)
        return cls(api_key, search_key, is_local)

    @property
    def needs_key(self) -> bool:
        return bool(self.api_key or self.search_key)

    @property
    def refuses_writes(self) -> bool:
        return not self.api_key and (self.needs_key or not self.is_local)

    def check(self, scope: Scope, keys: Keys | None = None) -> None:
        if scope["path"] in OPEN_PATHS:
            return
        headers, path = dict(scope["headers"]), OF_AN_INDEX.sub("", scope["path"])
        is_read = scope["method"] in ("GET", "HEAD", "OPTIONS") or path in READING_POSTS
        is_write = not is_read or path.startswith("/keys")
        if grant := self.check_key(headers.get(b"authorization", b""), is_write, keys):
            if is_write or not TENANT_PATHS.fullmatch(path):
                raise beyond_key()
            scope[GRANT] = grant
        elif is_write and not self.needs_key and not self.is_local:
            message = "Beyond loopback a node takes writes only with SEARCHNODE_API_KEY set."
            raise HttpError(403, "writes_disabled", message)
        elif is_write and not self.needs_key and _is_from_another_site(headers):
            message = "A web page on another origin may not write to a node that has no key."
            raise HttpError(403, "foreign_origin", message)

    def check_key(self, authorization: bytes, is_write: bool, keys: Keys | None) -> Grant | None:
        """A tenant's key is limited even where no key is needed."""
        scheme, _, key = authorization.partition(b" ")
        key = key.strip() if scheme.lower() == b"bearer" else b""
        is_api, is_search = (hmac.compare_digest(key, own) for own in self[:2])
        if key and (is_api or is_search):
            if is_write and not is_api:
                message = "This key may only read. Writes need the API key."
                raise HttpError(403, "forbidden", message)
        elif key.startswith(PREFIX) and keys is not None and (grant := keys.find(key)):
            return grant
        elif self.needs_key or key.startswith(PREFIX):
            message = "The key is missing or wrong. Send the header Authorization: Bearer KEY."
            raise HttpError(401, "unauthorized", message)
        return None


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _is_from_another_site(headers: dict[bytes, bytes]) -> bool:
    """Browsers name the origin of every write. A site can also point its own name at loopback."""
    if b"origin" not in headers:
        return False
    try:
        origin = urlsplit(headers[b"origin"].decode())
    except ValueError:
        return True
    return origin.netloc.encode() != headers.get(b"host") or not is_loopback(origin.hostname or "")
