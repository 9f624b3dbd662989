"""Reads a request's body."""

from fastapi import Request
from starlette.requests import ClientDisconnect

from searchnode.server.errors import HttpError

JSON = "application/json"


async def read_body(request: Request, limit: int) -> bytes:
    body = bytearray()
    try:
        async for part in request.stream():
            body += part
            if len(body) > limit:
                raise HttpError(
                    413, "body_too_large", f"The body is over {limit:,} bytes, the limit."
                )
    except ClientDisconnect:
        raise HttpError(400, "body_cut_short", "The connection closed inside the body.") from None
    return bytes(body)
