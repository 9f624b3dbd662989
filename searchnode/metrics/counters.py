"""A node's counters. Each worker counts into a mapped file, and any of them sums all the files."""

import mmap
import os
import shutil
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import reduce
from pathlib import Path
from typing import Any

from searchnode.analysis.languages import ENGLISH
from searchnode.index.schema.fields import declared_fields
from searchnode.index.schema.settings import Schema
from searchnode.native.base.counters import GAUGES, LEVELS, SIZE, Counters

SUFFIX, HELPER = ".counters", ".helper"
FILL = ("bytes", "capacity_bytes")
LONGEST_CLEARING = 5


class WorkerMetrics:
    """`folder` is shared by the workers of a server. Without one, this worker is the node.

    The writer and the follower count there too, with the suffix of a helper.
    """

    def __init__(self, folder: Path | None, suffix: str = SUFFIX) -> None:
        self._folder = folder
        if folder is not None:
            draft, name = tempfile.mkstemp(prefix=f"{os.getpid()}-", dir=folder)
        elif hasattr(os, "memfd_create"):
            draft = os.memfd_create("searchnode counters")
        else:
            draft, name = tempfile.mkstemp()
            Path(name).unlink()
        self._file = os.fdopen(draft, "r+b", buffering=0)
        self._file.write(bytes(SIZE))
        self.counters = Counters(mmap.mmap(draft, SIZE))
        if folder is not None:
            Path(name).rename(name + suffix)
        self._mapped: dict[Path, Counters] = {}

    def close(self) -> None:
        self._file.close()

    def read(self) -> dict[str, Any]:
        """Dead workers still count, or totals would fall; but their caches hold nothing."""
        total: dict[str, Any] = {"workers": 0}
        total["helpers"] = dict.fromkeys(self.counters.read()["process"], 0)
        for counters, is_alive in self._processes(HELPER):
            own = counters.read()["process"] | ({} if is_alive else dict.fromkeys(GAUGES, 0))
            total["helpers"] = _add(total["helpers"], own)
        for counters, is_alive in self._workers():
            metrics: dict[str, Any] = counters.read() | {"workers": is_alive}
            if not is_alive:
                metrics["process"].update(dict.fromkeys(GAUGES, 0))
                for level in metrics["levels"].values():
                    level.update(dict.fromkeys(FILL, 0))
            total = _add(total, metrics)
        levels = total["levels"]
        total["levels"] = {k: v for k, v in levels.items() if k in LEVELS or v["capacity_bytes"]}
        return total

    def ask_all_to_clear(self) -> None:
        for counters, _ in self._workers():
            counters.is_asked_to_clear = True

    def wait_until_cleared(self) -> None:
        """A worker that is too busy to answer still clears before its next search."""
        deadline = time.monotonic() + LONGEST_CLEARING
        while time.monotonic() < deadline and any(
            is_alive and counters.is_asked_to_clear for counters, is_alive in self._workers()
        ):
            time.sleep(0.005)

    def _workers(self) -> list[tuple[Counters, bool]]:
        return self._processes(SUFFIX) or [(self.counters, True)]

    def _processes(self, suffix: str) -> list[tuple[Counters, bool]]:
        paths = [] if self._folder is None else list(self._folder.glob(f"*{suffix}"))
        for path in set(paths) - set(self._mapped):
            with path.open("r+b") as file:
                self._mapped[path] = Counters(mmap.mmap(file.fileno(), SIZE))
        return [
            (counters, _is_alive(int(path.name.partition("-")[0])))
            for path, counters in list(self._mapped.items())
            if path.suffix == suffix
        ]


def as_stats(metrics: dict[str, Any], policy_of: Callable[[str], str]) -> dict[str, Any]:
    """The body of GET /stats, which has no histograms."""
    for name, level in metrics["levels"].items():
        del level["lookup"], level["fill"]
        level["hit_rate"] = _hit_rate(level)
        level["policy"] = policy_of(name) if name in LEVELS else "planned"
    for counts in metrics["disk"].values():
        counts["seconds"] = counts.pop("latency")["nanoseconds"] / 1e9
    query = metrics.pop("query")
    del metrics["requests"], metrics["routes"]
    workers, helpers = metrics.pop("process"), metrics.pop("helpers")
    if workers["queue_limit"]:
        metrics["server"] = server_numbers(workers, helpers)
    return metrics | {"queries": sum(query["buckets"]), "query_seconds": query["nanoseconds"] / 1e9}


def server_numbers(workers: dict[str, float], helpers: dict[str, float]) -> dict[str, float]:
    numbers: dict[str, float] = _add(workers, helpers)
    if followed_at := numbers.pop("followed_at"):
        numbers["follower_lag_seconds"] = max(time.monotonic() - followed_at, 0)
    return numbers


def disk_room(directory: Path) -> dict[str, int]:
    with suppress(OSError):
        return {"disk_free_bytes": shutil.disk_usage(directory).free}
    return {}


def note_usage(counters: Counters) -> None:
    """Of this process, and of its children that have ended."""
    counters.set("cpu_seconds", sum(os.times()[:4]))
    with suppress(OSError):
        pages = Path("/proc/self/statm").read_bytes().split()[1]
        counters.set("resident_bytes", int(pages) * mmap.PAGESIZE)


def summed_levels(nodes: list[dict[str, Any]]) -> dict[str, Any]:
    """From the /stats of several nodes."""
    levels: dict[str, Any] = {}
    for node in nodes:
        for name, level in node["levels"].items():
            total = levels[name] = _add(levels.get(name, {}), level) | {"policy": level["policy"]}
            total["hit_rate"] = _hit_rate(total)
    return levels


def summed_parts(nodes: list[dict[str, Any]]) -> dict[str, Any]:
    """Their disk reads and their memory."""
    names = ("disk", "memory", "memory_budget_bytes")
    return reduce(_add, [{name: node[name] for name in names} for node in nodes], {})


def _hit_rate(level: dict[str, int]) -> float:
    return level["hits"] / max(level["hits"] + level["misses"], 1)


def schema_stats(schema: Schema) -> dict[str, Any]:
    return {
        "fields": {name: field.kind for name, field in declared_fields(schema).items()},
        "text_fields": list(schema.text_fields),
        "stores_documents": schema.store,
        "skips_stop_words": schema.analysis == 1 and schema.language in ENGLISH,
    }


def _is_alive(pid: int) -> bool:
    try:
        os.kill(pid, 0)
    except OSError:
        return False
    return True


def _add(first: Any, second: Any) -> Any:
    if isinstance(first, dict):
        return (
            first | second | {key: _add(first[key], second[key]) for key in first if key in second}
        )
    if isinstance(first, list):
        return [a + b for a, b in zip(first, second, strict=True)]
    return first + second
