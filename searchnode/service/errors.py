"""The errors that only a service gives, and any error as JSON."""

import msgspec

from searchnode.api import ErrorBody, ErrorDetail
from searchnode.errors import SearchnodeError


def encode_error(error: SearchnodeError) -> bytes:
    message = error.message.encode(errors="replace").decode()
    return msgspec.json.encode(ErrorBody(ErrorDetail(error.code, message)))


def overloaded(cause: str) -> SearchnodeError:
    return SearchnodeError(f"The node is overloaded: {cause}. Try again shortly.", "overloaded")
