"""Two workers under load, with writes and kills; then at twice the rate that they can hold.

`searchnode load` makes the load. Between writes, more of the same searches are checked against an
uncached node in this process, which then has the same commit as the server.
"""

import json
import random
import subprocess
import sys
import tempfile
import time
import urllib.error
import urllib.request
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import count, pairwise
from pathlib import Path
from statistics import median
from typing import Any

import msgspec
import psutil

from benchmarks.http_suite import CONNECTIONS, CONNECTIONS_IN_OVERLOAD
from benchmarks.servers import TOLERANT, send, serving_process
from benchmarks.workspace import SEARCHNODE, Workspace, megabytes, print_table, uncached_node
from searchnode import Node
from searchnode.index import upkeep
from searchnode.request import Search

SECONDS_BETWEEN_WRITES, SECONDS_BETWEEN_KILLS = 3.0, 60.0
CHECKS_BETWEEN_WRITES = 30
# Requests that fail within so long of a kill were on the killed worker.
AFTERMATH = 3.0


def run(workspace: Workspace) -> None:
    rng = random.Random(0)
    # Half are ranked ORs, or the generator could not send twice what the node can answer.
    queries = workspace.queries(workspace.logs[-1])
    searches = [Search(q, mode=rng.choice(["all", "any"])) for q in queries]
    with tempfile.TemporaryDirectory(dir=workspace.folder) as folder:
        index, log = Path(folder) / "index", Path(folder) / "log.jsonl"
        upkeep.backup(workspace.our_index("searchnode-full", ()), index, lambda size: None)
        log.write_bytes(msgspec.json.Encoder().encode_lines(searches))
        command = [*SEARCHNODE, "serve", index, "--workers", 2]
        with serving_process(command) as (port, pid), uncached_node(index) as node:
            load = [*SEARCHNODE, "load", f"http://127.0.0.1:{port}", str(log), *TOLERANT]
            most = json.loads(subprocess.check_output([*load, "--duration", "15"]))["throughput"]
            print(f"\nIn a closed loop it answers {most:,.0f} a second.", flush=True)
            columns = [
                Soak(port, pid, node, searches).run(load, rate, connections, 60 * workspace.minutes)
                for rate, connections in [
                    (most / 2, CONNECTIONS),
                    (2 * most, 2 * CONNECTIONS_IN_OVERLOAD),
                ]
            ]
    rows = [(name, *(column[name] for column in columns)) for name in columns[0]]
    print_table("Soak", ["", "half that rate", "twice that rate"], rows)
    faults = ("wrong answers", "caches over budget", "requests lost apart from kills")
    if any(column[fault] for column in columns for fault in faults):
        sys.exit(1)


class Soak:
    def __init__(self, port: int, pid: int, node: Node, searches: Sequence[Search]) -> None:
        self._port, self._server, self._node = port, psutil.Process(pid), node
        self._searches, self._rng = searches, random.Random(1)
        self._counts: Counter[str] = Counter()
        self._kills: list[float] = []
        self._memory: list[int] = []
        self._probes: list[float] = []

    def run(self, load: list[str], rate: float, connections: int, seconds: float) -> dict[str, Any]:
        options = ["--rate", rate, "--connections", connections, "--duration", seconds]
        with tempfile.TemporaryFile() as output:
            with subprocess.Popen([*load, *map(str, options)], stdout=output) as generator:
                self._disturb(generator)
            output.seek(0)
            outcome = json.load(output)
        errors, quarter = outcome["errors_by_kind"], max(len(self._memory) // 4, 1)
        failed = sum(n for kind, n in errors.items() if "status" in kind and "503" not in kind)
        for before, second in pairwise([{"lost": 0}, *outcome["timeline"]]):
            if not any(abs(self._began + second["at"] - kill) < AFTERMATH for kill in self._kills):
                failed += second["lost"] - before["lost"]
        peaks = [max(self._memory[i * quarter :][:quarter], default=0) for i in range(4)]
        return {
            "offered a second": rate,
            "answered a second": outcome["throughput"],
            "p50, p99, ms": "{p50:,.1f}, {p99:,.1f}".format_map(outcome["latency_ms"]),
            "errors": ", ".join(f"{kind}: {n:,}" for kind, n in errors.items()) or "none",
            "generator": outcome["verdict"],
            "workers killed": len(self._kills),
            "requests lost apart from kills": self._counts["lost"] + failed,
            **{name: self._counts[name] for name in ("writes", "answers checked", "wrong answers")},
            "caches over budget": self._counts["over budget"],
            "median probe, ms": 1000 * median(self._probes),
            "slowest probe, ms": 1000 * max(self._probes),
            "peak MB by quarter": ", ".join(f"{megabytes(peak):.0f}" for peak in peaks),
        }

    def _disturb(self, generator: "subprocess.Popen[bytes]") -> None:
        idle = self._ask("GET", "/stats")["queries"]
        while self._ask("GET", "/stats")["queries"] == idle:  # It is reading the log.
            time.sleep(0.05)
        self._began = time.monotonic()
        # On a thread, since under overload one round of checks takes long.
        with ThreadPoolExecutor(1) as threads:
            watching = threads.submit(self._watch, generator)
            for number in count():
                started = time.monotonic()
                self._write(number)
                searches = self._rng.choices(self._searches[:3000], k=CHECKS_BETWEEN_WRITES // 2)
                for search in searches * 2:
                    self._check(search)
                    if generator.poll() is None:
                        self._kill_if_due()
                if _ends_by(generator, started + SECONDS_BETWEEN_WRITES):
                    break
            watching.result()

    def _watch(self, generator: "subprocess.Popen[bytes]") -> None:
        while not _ends_by(generator, time.monotonic() + 1):
            self._observe()

    def _kill_if_due(self) -> None:
        last = max(self._kills, default=self._began - SECONDS_BETWEEN_KILLS / 2)
        if time.monotonic() - last > SECONDS_BETWEEN_KILLS:
            self._kills.append(time.monotonic())
            workers = [p for p in self._server.children() if "spawn_main" in " ".join(p.cmdline())]
            # The same one each time, so that the other's memory is seen over the whole run.
            max(workers, key=lambda worker: worker.create_time()).kill()

    def _write(self, number: int) -> None:
        """Replaces a document with one that matches a checked query, and deletes another."""
        q, word = self._rng.choice(self._searches[:3000]).q, f"soak{time.time_ns()}"
        document = {"id": f"soak-{number % 50}", "text": f"{q} {word}"}
        self._ask("POST", "/documents", [document, {"id": "soak-doomed", "text": word}])
        self._ask("DELETE", "/documents/soak-doomed")
        self._counts["writes"] += 2
        found = self._ask("POST", "/search", {"q": word})["hits"]
        self._counts["wrong answers"] += [hit["fields"] for hit in found] != [document]
        self._check(Search(q))

    def _check(self, search: Search) -> None:
        expected = msgspec.to_builtins(self._node.search(search.q, mode=search.mode))
        answer = self._ask("POST", "/search", search)
        self._counts["answers checked"] += 1
        self._counts["wrong answers"] += answer | {"took_ms": 0} != expected | {"took_ms": 0}

    def _observe(self) -> None:
        """Memory is what the processes hold of their own, without the mapped index."""
        started = time.monotonic()
        self._ask("GET", "/readyz")
        self._probes.append(time.monotonic() - started)
        levels = self._ask("GET", "/stats")["levels"].values()
        self._counts["over budget"] += any(
            each["bytes"] > each["capacity_bytes"] for each in levels
        )
        with suppress(psutil.Error):
            infos = [
                p.memory_info() for p in (self._server, *self._server.children(recursive=True))
            ]
            self._memory.append(sum(info.rss - info.shared for info in infos))

    def _ask(self, method: str, path: str, body: object = None) -> Any:
        """As a client should: again after a 503, or a lost connection."""
        for _ in range(200):
            try:
                return json.loads(send(self._port, method, path, msgspec.json.encode(body)))
            except urllib.error.HTTPError as error:
                if error.code == 404:  # The deletion was made, and its answer lost.
                    return None
                self._counts["lost"] += error.code != 503
            except OSError:
                self._counts["lost"] += time.monotonic() - max(self._kills, default=0) > AFTERMATH
            time.sleep(0.05)
        sys.exit(f"{method} {path} was never answered.")


def _ends_by(process: "subprocess.Popen[bytes]", deadline: float) -> bool:
    with suppress(subprocess.TimeoutExpired):
        process.wait(max(deadline - time.monotonic(), 0))
    return process.returncode is not None
