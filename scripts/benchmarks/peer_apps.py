"""The apps that the HTTP benchmark compares with. uvicorn makes them with `--factory`."""

import os
from pathlib import Path
from typing import Any

from fastapi import FastAPI
from starlette.types import ASGIApp, Receive, Scope, Send

from benchmarks.peers import Tantivy

# Names the file with the fixed body, or tantivy's index.
SUBJECT = "BENCHMARK_SUBJECT"


def fixed_body() -> ASGIApp:
    body = Path(os.environ[SUBJECT]).read_bytes()
    headers = [(b"content-type", b"application/json"), (b"content-length", b"%d" % len(body))]

    async def app(scope: Scope, receive: Receive, send: Send) -> None:
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        await send({"type": "http.response.body", "body": body})

    return app


def tantivy_route() -> ASGIApp:
    """`async def`, the faster kind of route, and a hit's address in place of its id."""
    tantivy, app = Tantivy(Path(os.environ[SUBJECT])), FastAPI()

    @app.get("/search", response_model=None)
    async def search(q: str, k: int = 10) -> dict[str, Any]:
        hits = tantivy.searcher.search(tantivy.parse(q), k, False).hits
        return {"hits": [{"id": address.doc, "score": score} for score, address in hits]}

    @app.get("/healthz")
    async def health() -> bool:
        return True

    return app
