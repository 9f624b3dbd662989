"""Indexing with positions and stored text, beside Lucene and tantivy; and on more threads."""

import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import psutil

from benchmarks.workspace import SEARCHNODE, Workspace, megabytes, print_table

JOBS = (1, 2, 3, 5, 9)


def run(workspace: Workspace) -> None:
    parts = workspace.parts or ("peers", "jobs")
    with tempfile.TemporaryDirectory(dir=workspace.folder) as folder:
        anew = replace(workspace, folder=Path(folder))
        if "peers" in parts:
            header = ["", "seconds", "processor seconds", "peak MB", "disk MB"]
            print_table("Indexing", header, _beside_peers(anew, workspace.with_fields().corpus))
        if "jobs" in parts:
            header = ["--jobs", "seconds", "all threads", "the first", "the busiest other"]
            rows = (_divided(workspace.corpus, Path(folder) / "index", jobs) for jobs in JOBS)
            print_table("Processor seconds", header, rows)


def _beside_peers(text: Workspace, with_fields: Path) -> Iterator[Sequence[object]]:
    """Lucene and tantivy have one indexing thread each, which is their least work."""
    (text.folder / with_fields.name).symlink_to(with_fields.absolute())
    fields = text.with_fields()
    builds: dict[str, Callable[[], Path]] = {
        "searchnode": lambda: text.our_index("searchnode-full", ()),
        "Lucene": lambda: text.lucene_index("stored"),
        "searchnode, with two fields": text.index_with_fields,
        "Lucene, with two fields": lambda: fields.lucene_index("stored", "lucene-fields"),
        "tantivy, with two fields": lambda: fields.peer_index("tantivy"),
    }
    for name, build in builds.items():
        seconds, cpu_seconds, peak = text.builds[(index := build()).name]
        size = sum(each.stat().st_size for each in index.iterdir())
        shutil.rmtree(index)
        yield name, seconds, cpu_seconds, megabytes(peak), megabytes(size)


def _divided(corpus: Path, index: Path, jobs: int) -> Sequence[object]:
    """With a core for each thread, it would take as long as the busiest."""
    command, started = [*SEARCHNODE, "index", index, corpus, f"--jobs={jobs}"], time.monotonic()
    spent: dict[int, float] = {}
    with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                spent |= {each.id: each.user_time + each.system_time for each in process.threads()}
            time.sleep(0.05)
    seconds = time.monotonic() - started
    shutil.rmtree(index)
    return (
        jobs,
        seconds,
        sum(spent.values()),
        spent.pop(process.pid),
        max(spent.values(), default=None),
    )
