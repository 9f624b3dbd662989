"""Errors as HTTP responses."""

from searchnode.errors import (
    ClosedError,
    ConflictError,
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
from searchnode.service.errors import encode_error

STATUSES: dict[type[SearchnodeError], int] = {
    QueryError: 400,
    DocumentError: 400,
    InputError: 400,
    SettingError: 400,
    ConflictError: 412,
    ClosedError: 503,
    NoIndexError: 503,
    IndexBusyError: 503,
    IndexMovedError: 503,
    StorageError: 507,
}
STATUSES_BY_CODE = {
    "unauthorized": 401,
    **dict.fromkeys(("forbidden", "read_only"), 403),
    **dict.fromkeys(("not_found", "document_not_found", "index_not_found", "key_not_found"), 404),
    **dict.fromkeys(("index_exists", "generation_gone"), 409),
    **dict.fromkeys(("overloaded", "writer_died", "shard_down"), 503),
}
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


def status_of(error: SearchnodeError) -> int:
    if isinstance(error, HttpError):
        return error.status
    return STATUSES_BY_CODE.get(error.code) or STATUSES.get(type(error), 500)


def describe(error: SearchnodeError) -> tuple[int, bytes]:
    """The status and the body."""
    return status_of(error), encode_error(error)
