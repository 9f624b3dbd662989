"""What writes cost the searches: many small ones, and replacing documents under warm caches."""

import random
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from statistics import fmean

from benchmarks.workspace import Workspace, print_table, time_each, uncached_node
from searchnode import IndexWriter
from searchnode.cache.settings import CacheSettings
from searchnode.index.catalog import read_catalog
from searchnode.index.upkeep import backup
from searchnode.ingest.queries.logs import read_logs
from searchnode.replay.runner import BATCH, Outcome, Replay

SINGLE_WRITES = 1000
REPLACED_SHARE = 0.01
SETTINGS = {
    "defaults": CacheSettings(),
    "10% of blocks": CacheSettings(block_cache="10%"),
    "`scan`, 10% of blocks": CacheSettings(projection_benefit="scan", block_cache="10%"),
}


def run(workspace: Workspace) -> None:
    index, rng = workspace.our_index(), random.Random(0)
    with workspace.corpus.open("rb") as lines:
        replacements = [line.strip() for line in lines if rng.random() < REPLACED_SHARE]
    rng.shuffle(replacements)
    _single_writes(workspace, index, replacements[:SINGLE_WRITES])

    searches = read_logs(workspace.logs[-1:]).searches[: workspace.max_queries]
    rows = []
    for name, settings in SETTINGS.items():
        rows.append((name, 0, *_hit_rates(Replay(index, searches, 0.8).run(settings))))
        with _copy_of(index) as copy:
            outcome = _replay_with_writes(Replay(copy, searches, 0.8), settings, replacements)
        rows.append((name, len(replacements), *_hit_rates(outcome)))
    print_table(
        f"Replacing documents in the course of a log, with a commit every {BATCH} queries",
        ["", "replaced", "projection hit rate, %", "block hit rate, %"],
        rows,
    )


@contextmanager
def after_commits(workspace: Workspace, commits: int) -> Iterator[Path]:
    """The index with fields. Each commit replaces a document by itself, so the matches stay."""
    if not commits:
        yield workspace.index_with_fields()
        return
    with workspace.with_fields().corpus.open("rb") as lines:
        chosen = set(random.Random(0).sample(range(sum(1 for _ in lines)), commits))
        lines.seek(0)
        documents = [line.strip() for number, line in enumerate(lines) if number in chosen]
    with _copy_of(workspace.index_with_fields()) as copy:
        for json in documents:
            with IndexWriter(copy) as writer:
                writer.add_json(json)
        print(f"After {commits:,} commits there are {len(read_catalog(copy).segments)} segments.")
        yield copy


@contextmanager
def _copy_of(index: Path) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(dir=index.parent) as name:
        backup(index, Path(name))
        yield Path(name)


def _single_writes(workspace: Workspace, index: Path, documents: list[bytes]) -> None:
    with _copy_of(index) as copy:
        started, segments = time.perf_counter(), []
        for json in documents:
            with IndexWriter(copy) as writer:
                writer.add_json(json)
            segments.append(len(read_catalog(copy).segments))
        milliseconds = 1000 * (time.perf_counter() - started) / len(documents)

        rows = []
        with uncached_node(index) as before, uncached_node(copy) as after:
            for log in workspace.logs:
                for queries, kind in zip(
                    workspace.split_queries(log, before), ("matching", "no match"), strict=True
                ):
                    rounds = [
                        [fmean(time_each(node.search, queries)) for node in (before, after)]
                        for _ in range(workspace.rounds)
                    ]
                    old, new = map(min, zip(*rounds, strict=True))
                    rows.append((f"{log.name}, {kind}", old, new, new / old))
    print_table(
        f"{len(documents):,} single writes of {milliseconds:.1f} ms leave {segments[-1]} segments, "
        f"and at most {max(segments)}",
        ["", "µs before", "µs after", "ratio"],
        rows,
    )


def _replay_with_writes(replay: Replay, settings: CacheSettings, documents: list[bytes]) -> Outcome:
    remaining = iter(documents)
    each_time = len(documents) * BATCH // (len(replay.warming) + len(replay.measured)) + 1

    def write(queries: int) -> None:
        with IndexWriter(replay.directory) as writer:
            for json in islice(remaining, each_time):
                writer.add_json(json)

    replay.on_progress = write
    return replay.run(settings)


def _hit_rates(outcome: Outcome) -> list[float]:
    return [100 * outcome.levels[level].hit_rate for level in ("projection", "block")]
