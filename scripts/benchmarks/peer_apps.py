"""The app that the HTTP benchmark compares with. uvicorn makes it with `--factory`."""

import os
from pathlib import Path

from starlette.types import ASGIApp, Receive, Scope, Send

BODY = "BENCHMARK_BODY"  # names the file that has it


def fixed_body() -> ASGIApp:
    body = Path(os.environ[BODY]).read_bytes()
    headers = [(b"content-type", b"application/json"), (b"content-length", b"%d" % len(body))]

    async def app(scope: Scope, receive: Receive, send: Send) -> None:
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        await send({"type": "http.response.body", "body": body})

    return app
