"""Reads a search's parameters from a query string or a JSON body."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any
from urllib.parse import unquote_to_bytes

import msgspec

from searchnode.base.malformed import why_malformed
from searchnode.errors import QueryError
from searchnode.request import PARAMETERS, Parameter, Search, split_names

LONGEST_BATCH = 1000
LONGEST_SEARCH_BODY = 1 << 20
TRUTHS = {"true": True, "1": True, "yes": True, "false": False, "0": False, "no": False}

_decode = msgspec.json.Decoder(Search).decode


def parse_body(body: bytes) -> Search:
    try:
        return _decode(body)
    except msgspec.ValidationError as error:
        cause = str(error).replace("`$.", "`")
        if "unknown field" in cause:
            raise _unknown(cause.partition("`")[2][:-1]) from None
        raise QueryError(f"{cause}.") from None
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        message = f"The body is not a JSON object: {why_malformed(error, body)}."
        raise QueryError(message, "bad_json") from None


def parse_batch(body: bytes) -> list[Search | QueryError]:
    try:
        searches = msgspec.json.decode(body, type=list[msgspec.Raw])
    except RecursionError:
        message = "The body is nested too deeply: a search holds only values, and lists of them."
        raise QueryError(message, "bad_json") from None
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        message = f"The body is not a JSON array of searches: {why_malformed(error, body)}."
        raise QueryError(message, "bad_json") from None
    if len(searches) > LONGEST_BATCH:
        message = f"The batch has {len(searches)} searches; the limit is {LONGEST_BATCH}."
        raise QueryError(message, "batch_too_large")
    return list(map(_search_or_error, searches))


def _search_or_error(body: msgspec.Raw) -> Search | QueryError:
    try:
        return parse_body(bytes(body))
    except QueryError as error:
        return error.with_traceback(None)


def parse_query_string(query_string: bytes) -> Search:
    values: dict[str, Any] = {}
    for part in query_string.split(b"&"):
        if not part:
            continue
        raw_name, _, raw_value = part.partition(b"=")
        name = _NAMES.get(raw_name) or _unquote(raw_name)
        if name not in _READERS:
            raise _unknown(name)
        value = _READERS[name](name, _unquote(raw_value))
        if name not in values:
            values[name] = value
        elif isinstance(value, list):
            values[name] += value
        else:
            raise QueryError(f"{name} is given twice.")
    if "in" in values:
        values["in_"] = values.pop("in")
    return Search(**values)


def _unquote(raw: bytes) -> str:
    """A byte that is not UTF-8 only separates words."""
    raw = raw.replace(b"+", b" ")
    return (unquote_to_bytes(raw) if ord("%") in raw else raw).decode("utf-8", "replace")


def parse_whole_number(name: str, text: str) -> int:
    if not (text.isascii() and text.isdigit()):
        raise QueryError(f"{name} is {text[:40]!r}; it must be a whole number, 0 or more.")
    if len(text) > 18:
        raise QueryError(f"{name} has {len(text)} digits, and is too large.")
    return int(text)


def parse_truth(name: str, text: str) -> bool:
    if text.lower() not in TRUTHS:
        raise QueryError(f"{name} is {text[:40]!r}; it must be true or false.")
    return TRUTHS[text.lower()]


def _unknown(name: str) -> QueryError:
    return QueryError(
        f"There is no parameter {name[:40]!r}; there are {', '.join(_READERS)}.",
        "unknown_parameter",
    )


def _parse_number(name: str, text: str) -> float:
    with suppress(ValueError):
        return float(text)
    raise QueryError(f"{name} is {text[:40]!r}; it must be a number.")


def _reader(parameter: Parameter) -> Callable[[str, str], object]:
    if parameter.kind is list:
        return lambda name, text: split_names(text) if parameter.has_commas else [text]
    readers: dict[type, Any] = {bool: parse_truth, int: parse_whole_number, float: _parse_number}
    return readers.get(parameter.kind) or (lambda name, text: text)


_READERS = {each.public_name: _reader(each) for each in PARAMETERS.values()}
_NAMES = {name.encode(): name for name in _READERS}
