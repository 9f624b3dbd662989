"""What makes a document, and an id."""

import json
from collections.abc import Mapping
from typing import Any

import msgspec

from searchnode.base.malformed import why_malformed
from searchnode.errors import DocumentError
from searchnode.index.schema.values import unwrapped

LONGEST_ID = 4096
LONGEST_DOCUMENT = 32 << 20
DEEPEST_NESTING = 100
OPENING_BRACKET, OPENING_BRACE = b"[{"
JSON_TYPES = {
    bool: "true or false",
    dict: "an object",
    float: "a number with a fraction or exponent",
    int: "a number",
    list: "an array",
    str: "a string",
    type(None): "null",
}

_decode = msgspec.json.Decoder().decode
# msgspec would quietly write null for NaN, and text for a date: not what went in.
_encode = json.JSONEncoder(ensure_ascii=False, allow_nan=False, separators=(",", ":")).encode


def parse_document(text: bytes) -> dict[str, Any]:
    if len(text) > LONGEST_DOCUMENT:
        message = f"The document has {len(text):,} bytes; the limit is {LONGEST_DOCUMENT:,}."
        raise DocumentError(message)
    try:
        document = _decode(text)
    except RecursionError:
        raise _too_deep() from None
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        try:
            text.decode()
        except UnicodeDecodeError as stray:
            raise not_utf8(text[stray.start]) from None
        raise DocumentError(f"Malformed JSON: {why_malformed(error, text)}.") from None
    if type(document) is not dict:
        raise DocumentError(f"A document is a JSON object, not {_describe(document)}.")
    # Most documents are flat, and finding a byte is several times as fast as counting it.
    is_flat = OPENING_BRACKET not in text and text.rfind(OPENING_BRACE) == 0
    if not is_flat and sum(map(text.count, b"[{")) > DEEPEST_NESTING and _is_too_deep(document):
        raise _too_deep()
    return document


def _is_too_deep(document: dict[str, Any]) -> bool:
    layer: list[Any] = [document]
    for _ in range(DEEPEST_NESTING):
        members = (x for each in layer for x in (each.values() if type(each) is dict else each))
        layer = [member for member in members if type(member) in (dict, list)]
    return bool(layer)


def _too_deep() -> DocumentError:
    return DocumentError(f"The document is nested more than {DEEPEST_NESTING} deep, the limit.")


def document_json(document: Mapping[str, Any]) -> bytes:
    if not isinstance(document, Mapping):
        raise DocumentError(f"A document is a dict, not {_describe(document)}.")
    try:
        return _encode(dict(document)).encode()
    except RecursionError:
        raise _too_deep() from None
    except (TypeError, ValueError) as error:
        raise DocumentError(f"The document cannot be written as JSON: {error}.") from None


def id_key(document_id: object) -> bytes:
    """An id is text, and a whole number stands for its digits."""
    if type(document_id) is not str:
        document_id = unwrapped(document_id)
        if isinstance(document_id, bool) or not isinstance(document_id, int | str):
            raise DocumentError(f"An id is text or a whole number, not {_describe(document_id)}.")
        document_id = str(document_id)
    key = document_id.encode(errors="surrogatepass")
    if not 0 < len(key) <= LONGEST_ID:
        raise DocumentError(f"The id has {len(key)} bytes; it must have from 1 to {LONGEST_ID}.")
    return key


def key_of(document: dict[str, Any], id_field: str) -> bytes:
    try:
        return id_key(document[id_field])
    except KeyError:
        raise _missing_id(document, id_field) from None


def _missing_id(document: dict[str, Any], id_field: str) -> DocumentError:
    fields = ", ".join(repr(field[:40]) for field in list(document)[:8]) or "none"
    return DocumentError(
        f"The document has no field {id_field!r} (its fields: {fields}). "
        "--id-field names another as the id."
    )


def not_utf8(byte: int) -> DocumentError:
    return DocumentError(
        f"The text is not UTF-8 (byte 0x{byte:02X}). --encoding names its encoding, such as cp1251."
    )


def _describe(value: object) -> str:
    return JSON_TYPES.get(type(value), type(value).__name__)
