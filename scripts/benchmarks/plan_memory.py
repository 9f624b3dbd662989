"""What a plan takes of a real server's memory, as the system counts it."""

import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from urllib.parse import quote_plus

import psutil

from benchmarks.servers import get, serving_process
from benchmarks.workspace import SEARCHNODE, Workspace, megabytes, print_table
from searchnode.cache.settings import CacheSettings
from searchnode.index.catalog import read_catalog
from searchnode.tuning.tuner import Tuner, without_plan

QUERIES = 5000


def run(name: str, index: Path, tuner: Tuner, budgets: list[int], workspace: Workspace) -> None:
    queries, path = [search.q for search in tuner.later[:QUERIES]], workspace.folder / "plan.json"
    disk = CacheSettings().size("projection").in_bytes(read_catalog(index).posting_bytes)

    def unplanned(budget: int) -> int:
        results, blocks = without_plan(budget)
        return _memory(index, queries, "--result-cache", results, "--block-cache", blocks)

    def rows() -> Iterator[Sequence[object]]:
        bare = unplanned(0)
        for budget in budgets:
            tuner.tune(budget, disk=disk).plan.write(path)
            sizes = budget, unplanned(budget) - bare, _memory(index, queries, "--plan", path) - bare
            yield *map(megabytes, sizes), megabytes(bare)

    print_table(
        f"{name}: MB of a server, beyond those of a node without memory caches",
        ["budget", "no plan", "the default plan", "that node"],
        rows(),
    )


def _memory(index: Path, queries: Sequence[str], *options: object) -> int:
    """What the system cannot take back: anonymous pages, and the cache directory."""
    shutil.rmtree(index / "cache", ignore_errors=True)
    with serving_process([*SEARCHNODE, "serve", index, *options]) as (port, pid):
        for query in queries:
            get(port, f"/search?q={quote_plus(query)}")
        processes = [server := psutil.Process(pid), *server.children(recursive=True)]
        anonymous: int = sum(area.anonymous for each in processes for area in each.memory_maps())
        return anonymous + (index / "cache/directory").stat().st_size
