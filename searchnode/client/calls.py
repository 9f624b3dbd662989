"""What each method of the clients asks, and what it makes of the answers. It does no I/O itself."""

import copy
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from json import dumps
from typing import Any, Concatenate, NamedTuple, ParamSpec, Self, TypeVar
from urllib.parse import quote

import httpx
import msgspec

from searchnode import api
from searchnode.client.exchanges import Ask, Steps, decoded, error_from, exchange
from searchnode.errors import DocumentError, QueryError, SearchnodeError, SettingError
from searchnode.request import Search
from searchnode.results import Result

BATCH_SIZE, BATCH_BYTES = 10_000, 8 << 20
SEARCHES_A_BATCH = 100
POLL_EVERY = 0.1
# A server would take these for Elasticsearch's bulk format.
BULK_ACTIONS = tuple(b'{"%b":{' % each for each in (b"index", b"create", b"update", b"delete"))

Document = dict[str, Any]
Texts = Sequence[str] | str
Value = TypeVar("Value")
Parameters = ParamSpec("Parameters")


class Versioned(NamedTuple):
    document: Document
    etag: str  # for `if_match`


def _taking(
    model: Callable[Parameters, object],
) -> Callable[[Callable[..., Value]], Callable[Concatenate["Calls", Parameters], Value]]:
    return lambda method: method


class Calls:
    def __init__(self, url: str, key: str | None, timeout: float | None, retries: int) -> None:
        if not url.startswith(("http://", "https://")):
            raise SettingError(f"{url[:80]!r} is not a URL such as http://127.0.0.1:8000.")
        headers = {b"authorization": f"Bearer {key.strip()}".encode()} if key else {}
        try:
            httpx.URL(url)
        except httpx.InvalidURL as error:
            raise SettingError(f"{url[:80]!r} is not a URL: {error}.") from None
        self._options: dict[str, Any] = {"base_url": url, "headers": headers, "timeout": timeout}
        # A server closes a connection after five idle seconds, perhaps just as a write is sent.
        self._options["limits"] = httpx.Limits(keepalive_expiry=3)
        self._retries, self._prefix = retries, ""

    def index(self, name: str) -> Self:
        """A client for one index of `serve --data`. It shares this one's connections."""
        other = copy.copy(self)
        other._prefix = _index_path(name)
        return other

    @_taking(Search)
    def _search(self, *arguments: Any, **parameters: Any) -> Steps[Result]:
        """As `Node.search`."""
        body = _encoded(Search(*arguments, **parameters), QueryError)
        return self._ask(Result, Ask("POST", f"{self._prefix}/search", None, body, None, True))

    def _search_all(
        self, searches: Iterable[Search | str]
    ) -> Steps[list[Result | SearchnodeError]]:
        """In batches. A search that is refused has its error in its place."""
        waiting = [Search(each) if isinstance(each, str) else each for each in searches]
        results: list[Result | SearchnodeError] = []
        for start in range(0, len(waiting), SEARCHES_A_BATCH):
            body = _encoded(waiting[start : start + SEARCHES_A_BATCH], QueryError)
            ask = Ask("POST", f"{self._prefix}/search/batch", None, body, None, True)
            for answer in map(bytes, (yield from self._ask(list[msgspec.Raw], ask))):
                if answer.startswith(b'{"error"'):
                    results.append(error_from(decoded(answer, api.ErrorBody)))
                else:
                    results.append(decoded(answer, Result))
        return results

    def _document(self, document_id: str | int) -> Steps[Document | None]:
        """As it went in, or None."""
        found = yield from self._versioned_document(document_id)
        return found.document if found else None

    def _versioned_document(self, document_id: str | int) -> Steps[Versioned | None]:
        """With its ETag."""
        try:
            response = yield from exchange(_get(self._path_of(document_id)), self._retries)
        except SearchnodeError as error:
            if error.code != "document_not_found":
                raise
            return None
        return Versioned(decoded(response.content, Document), response.headers.get("etag", ""))

    def _export(self, filter: Texts | None, fields: Texts | None) -> Steps[httpx.Response]:
        parameters = {"filter": () if filter is None else filter}
        if fields is not None:
            parameters["fields"] = fields if isinstance(fields, str) else ",".join(fields)
        ask = Ask("GET", f"{self._prefix}/documents", parameters, may_repeat=True, is_streamed=True)
        return exchange(ask, self._retries)

    def _add(
        self,
        documents: Iterable[Mapping[str, Any]],
        *,
        merge: bool = False,
        batch_size: int = BATCH_SIZE,
    ) -> Steps[api.Written]:
        """Adds or replaces documents; with `merge`, each is a patch. Each batch is one commit."""
        if isinstance(documents, Mapping):
            raise DocumentError("add takes a list of documents. For one, there is put.")
        total, parameters = api.Written(0, 0, 0, 0, 0, [], []), {"format": "jsonl", "merge": merge}
        try:
            for batch in _batches(documents, batch_size):
                ask = Ask("POST", f"{self._prefix}/documents", parameters, batch)
                written = yield from self._ask(api.Written, ask)
                total.indexed += written.indexed
                total.replaced += written.replaced
                total.documents, total.notes = written.documents, total.notes + written.notes
        except SearchnodeError as error:
            error.add_note(f"The {total.indexed:,} documents of earlier batches are in the index.")
            raise
        if not total.indexed:
            total.documents = (yield from self._search(k=0, count=True, distinct="")).total
        return total

    def _put(
        self,
        document_id: str | int,
        document: Mapping[str, Any],
        *,
        if_match: str | None = None,
        if_absent: bool = False,
    ) -> Steps[api.Written]:
        """Adds or replaces one. A condition that does not hold raises ConflictError."""
        headers = _if_match(if_match) | ({"if-none-match": "*"} if if_absent else {})
        ask = Ask("PUT", self._path_of(document_id), None, _encoded(document), headers, not headers)
        return self._ask(api.Written, ask)

    def _patch(
        self, document_id: str | int, changes: Mapping[str, Any], *, if_match: str | None = None
    ) -> Steps[api.Written]:
        """Changes some fields of a document. None removes its field."""
        path, headers = self._path_of(document_id), _if_match(if_match)
        return self._ask(
            api.Written, Ask("PATCH", path, None, _encoded(changes), headers, not headers)
        )

    def _delete(self, document_id: str | int, *, if_match: str | None = None) -> Steps[bool]:
        """Whether it was there."""
        ask = Ask("DELETE", self._path_of(document_id), headers=_if_match(if_match))
        try:
            yield from exchange(ask, self._retries)
        except SearchnodeError as error:
            if error.code != "document_not_found":
                raise
            return False
        return True

    def _delete_matching(self, filter: Texts) -> Steps[int]:
        """Returns how many there were."""
        ask = Ask("DELETE", f"{self._prefix}/documents", {"filter": filter})
        return (yield from self._ask(api.Deleted, ask)).deleted

    def _settings(self) -> Steps[api.ServedSettings]:
        """Those that are served, and how far a rebuild has got."""
        return self._ask(api.ServedSettings, _get(f"{self._prefix}/settings"))

    @_taking(api.SettingsChange)
    def _change_settings(self, **settings: Any) -> Steps[api.ServedSettings]:
        """It does not wait for a rebuild; `wait_for_rebuild` does."""
        ask = Ask("PATCH", f"{self._prefix}/settings", None, _encoded(settings, SettingError))
        return self._ask(api.ServedSettings, ask._replace(may_repeat=True))

    def _wait_for_rebuild(self, timeout: float | None = None) -> Steps[api.ServedSettings]:
        """Raises SettingError if the rebuild failed. The former settings then stay."""
        started = time.monotonic()
        while (settings := (yield from self._settings())).rebuilding:
            if timeout is not None and time.monotonic() - started > timeout:
                raise SearchnodeError(f"The rebuild goes on after {timeout:g} seconds.", "timeout")
            yield POLL_EVERY
        if settings.rebuild is not None:
            raise SettingError(f"The rebuild failed. {settings.rebuild.error}", "rebuild_failed")
        return settings

    def _stats(self) -> Steps[dict[str, Any]]:
        """As `Node.stats`."""
        return self._ask(dict[str, Any], _get(f"{self._prefix}/stats"))

    def _clear_caches(self) -> Steps[None]:
        """As `Node.clear_caches`."""
        yield from exchange(Ask("DELETE", f"{self._prefix}/caches", may_repeat=True), self._retries)

    def _indexes(self) -> Steps[list[api.IndexSummary]]:
        """By name."""
        return (yield from self._ask(api.IndexList, _get("/indexes"))).indexes

    def _create_index(self, name: str, /, **settings: Any) -> Steps[api.IndexDetails]:
        """With the settings of an `IndexWriter`. One that is there already must have them."""
        ask = Ask("PUT", _index_path(name), None, _encoded(settings, SettingError), None, True)
        return self._ask(api.IndexDetails, ask)

    def _drop_index(self, name: str) -> Steps[None]:
        """Removes it and its files."""
        yield from exchange(Ask("DELETE", _index_path(name)), self._retries)

    def _swap_indexes(self, one: str, other: str) -> Steps[None]:
        """They exchange their names, at one instant."""
        ask = Ask("POST", f"{_index_path(one)}/swap", None, _encoded(api.SwapRequest(other)))
        yield from exchange(ask, self._retries)

    def _create_key(
        self,
        *,
        indexes: Sequence[str] | None = None,
        filter: Texts | None = None,
        fields: Sequence[str] | None = None,
        expires: datetime | str | float | None = None,
    ) -> Steps[api.NewKey]:
        """A key that can only search and read, within these limits."""
        moment = expires.timestamp() if isinstance(expires, datetime) else expires
        wanted = {"indexes": indexes, "filter": filter, "fields": fields, "expires": moment}
        return self._ask(api.NewKey, Ask("POST", "/keys", None, _encoded(wanted, SettingError)))

    def _keys(self) -> Steps[list[api.Key]]:
        """Without their secrets."""
        return (yield from self._ask(api.KeyList, _get("/keys"))).keys

    def _revoke_key(self, id: str) -> Steps[None]:
        """From the next request on."""
        yield from exchange(Ask("DELETE", f"/keys/{_segment(id)}"), self._retries)

    def _ask(self, kind: type[Value], ask: Ask) -> Steps[Value]:
        return decoded((yield from exchange(ask, self._retries)).content, kind)

    def _path_of(self, document_id: str | int) -> str:
        if type(document_id) not in (str, int):
            raise DocumentError(f"An id is a text or a whole number, not {document_id!r:.40}.")
        return f"{self._prefix}/documents/{_segment(str(document_id))}"


def _get(path: str) -> Ask:
    return Ask("GET", path, may_repeat=True)


def _index_path(name: str) -> str:
    if not name or "/" in name:  # A server would take the rest for a route of another index.
        raise SettingError(f"{name[:70]!r} cannot name an index.", "bad_index_name")
    return f"/indexes/{_segment(name)}"


def _segment(text: str) -> str:
    """Dots by themselves would be taken for steps in the path."""
    return quote(text, safe="", errors="surrogatepass").replace(".", "%2E")


def _if_match(etag: str | None) -> dict[str, str]:
    if etag is not None and not (etag.isascii() and etag.isprintable()):
        raise QueryError(f"{etag[:40]!r} is no ETag.")
    return {} if etag is None else {"if-match": etag}


def _encoded(value: object, kind: type[SearchnodeError] = DocumentError) -> bytes:
    try:
        if b"null" in (json := msgspec.json.encode(value)):
            dumps(msgspec.to_builtins(value), allow_nan=False)  # As null, NaN would remove a field.
        return json
    except (TypeError, ValueError, RecursionError) as error:
        raise kind(f"This cannot be sent as JSON: {error}.") from None


def _batches(documents: Iterable[Mapping[str, Any]], size: int) -> Iterator[bytes]:
    batch, count = bytearray(), 0
    for document in documents:
        line = _encoded(document)
        if len(document) == 1 and line.startswith(BULK_ACTIONS):
            raise DocumentError(
                f"{line[:60].decode(errors='replace')} is an action, not a document."
            )
        if count and (count >= size or len(batch) + len(line) > BATCH_BYTES):
            yield bytes(batch)
            batch, count = bytearray(), 0
        batch += line + b"\n"
        count += 1
    if count:
        yield bytes(batch)
