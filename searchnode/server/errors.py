"""Errors as HTTP responses."""

import logging

import msgspec

from searchnode.errors import (
    ClosedError,
    DocumentError,
    IndexBusyError,
    IndexMovedError,
    InputError,
    NoIndexError,
    QueryError,
    SearchnodeError,
    SettingError,
    StorageError,
)

STATUSES: dict[type[SearchnodeError], int] = {
    QueryError: 400,
    DocumentError: 400,
    InputError: 400,
    SettingError: 400,
    ClosedError: 503,
    NoIndexError: 503,
    IndexBusyError: 503,
    IndexMovedError: 503,
    StorageError: 507,
}
# These come in floods, and the metrics count them.
ROUTINE = ("overloaded", "shard_down", "no_worker", "stopping", "unsupported_encoding")
CODINGS = "gzip, deflate, zstd"
HEADERS = {
    401: {"www-authenticate": "Bearer"},
    415: {"accept-encoding": CODINGS},
    503: {"retry-after": "1"},
}


class HttpError(SearchnodeError):
    def __init__(self, status: int, code: str, message: str) -> None:
        super().__init__(message, code)
        self.status = status

    @classmethod
    def for_document(cls, missing_id: str) -> "HttpError":
        return cls(404, "document_not_found", f"No document has the id {missing_id[:200]!r}.")


class ErrorDetail(msgspec.Struct):
    code: str
    message: str


class ErrorBody(msgspec.Struct):
    error: ErrorDetail


def status_of(error: SearchnodeError) -> int:
    return error.status if isinstance(error, HttpError) else STATUSES.get(type(error), 500)


def describe(error: SearchnodeError) -> tuple[int, bytes]:
    """The status and the body."""
    status = status_of(error)
    if status >= 500 and error.code not in ROUTINE:
        logging.getLogger("uvicorn.error").error("%s", error)
    message = error.message.encode(errors="replace").decode()
    return status, msgspec.json.encode(ErrorBody(ErrorDetail(error.code, message)))
