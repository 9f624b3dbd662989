"""The errors that only a service gives, and any error as JSON."""

import msgspec

from searchnode.errors import SearchnodeError


class ErrorDetail(msgspec.Struct):
    code: str
    message: str


class ErrorBody(msgspec.Struct):
    error: ErrorDetail


def encode_error(error: SearchnodeError) -> bytes:
    message = error.message.encode(errors="replace").decode()
    return msgspec.json.encode(ErrorBody(ErrorDetail(error.code, message)))


def overloaded(cause: str) -> SearchnodeError:
    return SearchnodeError(f"The node is overloaded: {cause}. Try again shortly.", "overloaded")


def missing_document(id: str) -> SearchnodeError:
    return SearchnodeError(f"No document has the id {id[:200]!r}.", "document_not_found")
