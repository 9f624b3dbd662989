"""Meilisearch as a peer, on loopback, with a corpus of articles."""

import json
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.servers import free_port, running

INDEX = "/indexes/articles"
LONGEST_INDEXING = 3600


class Peer(NamedTuple):
    port: int
    folder: Path
    indexing_seconds: float


@contextmanager
def serving(corpus: Path, within: Path) -> Iterator[Peer]:
    """Its one setting is that the title comes before the text. It refuses most signs in an id."""
    if (program := shutil.which("meilisearch")) is None:
        sys.exit("This part needs meilisearch on the PATH. conda-forge has it.")
    with corpus.open("rb") as lines:
        documents = [json.loads(line) | {"id": number} for number, line in enumerate(lines)]
    body, port = json.dumps(documents).encode(), free_port()
    command = [program, "--no-analytics", "--http-addr", f"127.0.0.1:{port}", "--log-level", "OFF"]
    command += ["--http-payload-size-limit", str(2 * len(body))]
    with (
        tempfile.TemporaryDirectory(dir=within) as folder,
        running(command, port, "/health", cwd=folder, stderr=subprocess.DEVNULL),
        closing(HTTPConnection("127.0.0.1", port)) as connection,
    ):
        settings = json.dumps({"searchableAttributes": ["title", "text"]}).encode()
        _finish(connection, _ask(connection, "PATCH", f"{INDEX}/settings", settings))
        started = time.perf_counter()
        _finish(connection, _ask(connection, "POST", f"{INDEX}/documents?primaryKey=id", body))
        yield Peer(port, Path(folder), time.perf_counter() - started)


def titles(connection: HTTPConnection, q: str) -> list[str]:
    search = json.dumps({"q": q, "limit": 10, "attributesToRetrieve": ["title"]}).encode()
    return [hit["title"] for hit in _ask(connection, "POST", f"{INDEX}/search", search)["hits"]]


def _ask(connection: HTTPConnection, method: str, path: str, body: bytes | None = None) -> Any:
    connection.request(method, path, body, {"Content-Type": "application/json"})
    return json.load(connection.getresponse())


def _finish(connection: HTTPConnection, task: dict[str, Any]) -> None:
    path, until = f"/tasks/{task['taskUid']}", time.monotonic() + LONGEST_INDEXING
    while (task := _ask(connection, "GET", path))["status"] != "succeeded":
        if task["status"] == "failed" or time.monotonic() > until:
            sys.exit(f"Meilisearch did not finish: {task}")
        time.sleep(0.1)
