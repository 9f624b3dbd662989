"""One request of a client, with its retries and its errors. It does no I/O itself."""

import random
from collections.abc import Generator, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Any, NamedTuple, TypeVar

import httpx
import msgspec

from searchnode import errors
from searchnode.api import ErrorBody
from searchnode.errors import SearchnodeError, UnreachableError

FIRST_PAUSE, LONGEST_PAUSE = 0.1, 60.0
BUSY = (429, 502, 503, 504)
# After these it is certain that nothing was done.
UNDONE = ("overloaded", "index_busy", "no_worker")
UNSENT = (httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout)

_KINDS = {
    kind.code: kind
    for kind in vars(errors).values()
    if isinstance(kind, type) and issubclass(kind, SearchnodeError)
} | {
    "index_not_found": errors.NoIndexError,
    "index_exists": errors.ConflictError,
    "bad_index_name": errors.SettingError,
    "too_many_indexes": errors.SettingError,
}


class Ask(NamedTuple):
    method: str
    path: str
    parameters: Mapping[str, Any] | None = None
    body: bytes | None = None
    headers: Mapping[str, str] | None = None
    may_repeat: bool = False  # Twice does what once does.
    is_streamed: bool = False


Value = TypeVar("Value")
# It yields a request, and is sent the outcome; or it yields seconds to wait.
Steps = Generator[Ask | float, httpx.Response | httpx.RequestError | None, Value]


def exchange(ask: Ask, retries: int) -> Steps[httpx.Response]:
    attempt = 0
    while True:
        outcome, pause = (yield ask), FIRST_PAUSE * 2 ** min(attempt, 5)
        if isinstance(outcome, httpx.Response):
            if outcome.is_success:
                return outcome
            error, pause = error_of(outcome), _asked_pause(outcome, pause)
            is_passing = outcome.status_code in BUSY and pause <= LONGEST_PAUSE
            is_undone = error.code in UNDONE or outcome.status_code == 429
        else:
            assert outcome is not None
            error, is_passing, is_undone = unreachable(outcome), True, isinstance(outcome, UNSENT)
        if (attempt := attempt + 1) > retries or not (is_passing and (is_undone or ask.may_repeat)):
            raise error
        yield pause * random.uniform(1, 1.25)  # Or all that were refused would come back together.


def decoded(json: bytes, kind: type[Value]) -> Value:
    try:
        return msgspec.json.decode(json, type=kind)
    except ValueError as error:
        raise SearchnodeError(f"The answer is not searchnode's: {error}.", "bad_answer") from None


def error_from(body: ErrorBody, status: int = 400) -> SearchnodeError:
    usual = errors.QueryError if status == 400 else SearchnodeError
    return _KINDS.get(body.error.code, usual)(body.error.message, body.error.code)


def unreachable(error: httpx.RequestError) -> UnreachableError:
    place = error.request.url.netloc.decode()
    if isinstance(error, httpx.TimeoutException):
        return UnreachableError(f"{place} did not answer in time.", "timeout")
    return UnreachableError(f"{place} did not answer: {str(error).rstrip('.') or 'it hung up'}.")


def error_of(response: httpx.Response) -> SearchnodeError:
    with suppress(SearchnodeError):
        return error_from(decoded(response.content, ErrorBody), response.status_code)
    return SearchnodeError(f"The server answered with status {response.status_code}.", "bad_answer")


def _asked_pause(response: httpx.Response, usual: float) -> float:
    text = response.headers.get("retry-after", "")
    if text.isascii() and text.isdigit():
        return float(text)
    with suppress(ValueError, TypeError):
        return max((parsedate_to_datetime(text) - datetime.now(UTC)).total_seconds(), usual)
    return usual
