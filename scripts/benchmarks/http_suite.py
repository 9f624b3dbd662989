"""Requests a second from one worker under wrk, which has the other core."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import quote_plus

from benchmarks.peer_apps import SUBJECT
from benchmarks.servers import get, serving
from benchmarks.workspace import SEARCHNODE, Workspace, print_table, uncached_node

SECONDS = 5
POPULAR_QUERIES = 1000
# As searchnode sets its own server up.
UVICORN = (
    *(sys.executable, "-m", "uvicorn", "--factory", "--loop=uvloop", "--http=httptools"),
    *("--lifespan=off", "--no-access-log", "--no-proxy-headers", "--no-server-header"),
    "--log-level=warning",
)
CYCLE_THROUGH_PATHS = """
local requests, last = {}, 0
function init(arguments)
  for path in io.lines(arguments[1]) do requests[#requests + 1] = wrk.format("GET", path) end
end
function request()
  last = last % #requests + 1
  return requests[last]
end
"""


def run(workspace: Workspace) -> None:
    if shutil.which("wrk") is None:
        sys.exit("This suite needs wrk. On Debian: apt-get install wrk")
    index = workspace.our_index()
    with uncached_node(index) as node:
        queries = [q for log in workspace.logs for q in workspace.split_queries(log, node)[0]]
        full = [q for q in queries if node.search(q, fields=()).total > 10][:POPULAR_QUERIES]
    popular = [f"/search?q={quote_plus(query)}" for query in full]
    uncached = [f"/search?q={quote_plus(query)}&fields=&cache=false" for query in queries]
    body = workspace.folder / "fixed-body.json"

    with ExitStack() as servers:
        ours = servers.enter_context(serving([*SEARCHNODE, "serve", index]))
        body.write_bytes(get(ours, popular[0]))
        os.environ[SUBJECT] = str(body)
        plain = servers.enter_context(serving([*UVICORN, "benchmarks.peer_apps:fixed_body"]))
        os.environ[SUBJECT] = str(workspace.peer_index("tantivy"))
        tantivy = servers.enter_context(serving([*UVICORN, "benchmarks.peer_apps:tantivy_route"]))
        print_table(
            "Requests a second",
            ["", "ours", "peer", "ratio"],
            [
                ("result-cache hits; plain ASGI", *_compare(workspace, popular, ours, plain)),
                ("uncached; tantivy in FastAPI", *_compare(workspace, uncached, ours, tantivy)),
            ],
        )


def _compare(workspace: Workspace, paths: list[str], *ports: int) -> tuple[float, float, float]:
    script, listed = workspace.folder / "cycle.lua", workspace.folder / "paths.txt"
    script.write_text(CYCLE_THROUGH_PATHS)
    listed.write_text("\n".join(paths))
    rounds = [[_rate(port, script, listed) for port in ports] for _ in range(workspace.rounds)]
    ours, theirs = map(max, zip(*rounds, strict=True))
    return ours, theirs, ours / theirs


def _rate(port: int, script: Path, paths: Path) -> float:
    command = ["wrk", "-t1", "-c32", f"-d{SECONDS}s", f"-s{script}", f"http://127.0.0.1:{port}"]
    output = subprocess.check_output([*command, "--", paths], text=True)
    rate = re.search(r"Requests/sec:\s*([\d.]+)", output)
    if rate is None or "Non-2xx" in output or "Socket errors" in output:
        sys.exit(f"Requests failed:\n{output}")
    return float(rate[1])
