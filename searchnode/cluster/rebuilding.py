"""Makes a new build from a cluster's stored documents, while the old one serves and takes writes.

Each round brings the new shards up to the old ones' latest commits. The last holds the old ones'
locks, and publishes. Their writers then refuse, and the integrator writes to the new ones.
"""

import fcntl
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from searchnode.base.logs import start_log
from searchnode.base.messages import cause_of
from searchnode.base.processes import end_with_input, give_way
from searchnode.cluster.building import Build, RunTasks, building
from searchnode.cluster.manifest import Manifest, shard_of
from searchnode.errors import IndexBusyError
from searchnode.index.catalog import REBUILDING
from searchnode.index.schema.documents import id_key, key_of
from searchnode.index.schema.settings import Schema
from searchnode.index.snapshot import Snapshot
from searchnode.index.writing.rebuilding import not_stored
from searchnode.index.writing.writer import checked_memory
from searchnode.store.folder import Folder
from searchnode.store.locking import scratch_folder
from searchnode.updates.jobs import NICENESS
from searchnode.updates.plans import PLAN, RebuildPlan, plan_under_way, write_progress
from searchnode.updates.rebuild import MAX_ROUNDS, REPORT_EVERY, SHORT_ROUND, carry_over
from searchnode.updates.settings import checked_schema, settings_of
from searchnode.updates.writer import LONGEST_WAIT, LiveWriter

PLAN_LOCK, MEMORY = "rebuild.lock", "256MB"


def rebuild(
    directory: Path,
    shards: int,
    schema: Schema,
    run_tasks: RunTasks,
    memory: str,
    jobs: int | None,
    on_progress: Callable[[int], object],
) -> Manifest:
    def note_progress() -> None:
        if not (done := next(counter)) % REPORT_EVERY:
            on_progress(done)

    def catch_up(copy: "Build | _Shards") -> None:
        for place, path in enumerate(paths):
            former, copied[place] = copied.get(place), (source := Snapshot.open(path))
            carry_over(former, source, copy, size, note_progress)

    size, counter, copied = checked_memory(memory), count(1), dict[int, Snapshot]()
    with building(directory, shards, schema) as build, ExitStack() as stack:
        if not (manifest := Manifest.read(directory)).schema.store:
            raise not_stored()
        paths = manifest.paths(directory)
        catch_up(build)
        build.build_shards(run_tasks, memory, jobs)
        writers = (LiveWriter(each, memory=max(size // shards, 1 << 20)) for each in build.shards)
        new = _Shards([stack.enter_context(closing(each)) for each in writers])
        for _ in range(MAX_ROUNDS):
            started = time.monotonic()
            catch_up(new)
            new.commit()
            if time.monotonic() - started < SHORT_ROUND:
                break
        for path in paths:
            stack.enter_context(closing(LiveWriter(path, wait=LONGEST_WAIT, create=False)))
        catch_up(new)
        new.commit()
        return build.switch()


def plan_change(directory: Path, settings: dict[str, Any]) -> bool:
    """Whether it takes a rebuild, which a deployment then starts. It adds to one under way."""
    with _plan_locked(directory) as folder:
        plan, served = plan_under_way(directory), Manifest.read(directory).schema
        wanted = checked_schema(plan.schema if plan else served, settings)
        if plan is None and settings_of(wanted) == settings_of(served):
            folder.remove_durably(PLAN)
            return False
        if not served.store:
            raise not_stored()
        RebuildPlan(wanted, resumes=True).write(folder)
        return True


def carry_out(directory: Path) -> None:
    """A failure is written into the plan."""
    with scratch_folder(directory / REBUILDING):
        while plan := plan_under_way(directory):
            manifest, failure = Manifest.read(directory), None
            try:
                if settings_of(plan.schema) != settings_of(manifest.schema):
                    shards, progress = len(manifest.shards), partial(write_progress, directory)
                    rebuild(directory, shards, plan.schema, run_here, MEMORY, 1, progress)
            except IndexBusyError:
                continue
            except Exception as error:
                failure = cause_of(error)
            with _plan_locked(directory) as folder:
                if plan_under_way(directory) != plan:
                    continue
                if failure:
                    replace(plan, error=failure).write(folder)
                else:
                    folder.remove_durably(PLAN)


def run_here(function: Callable[..., None], calls: Sequence[tuple[Any, ...]]) -> None:
    for arguments in calls:
        function(*arguments)


class _Shards:
    def __init__(self, writers: list[LiveWriter]) -> None:
        self._writers = writers

    def add_parsed(self, document: dict[str, Any], json: bytes, id_field: str) -> None:
        self._writer_for(key_of(document, id_field)).add_parsed(document, json, id_field)

    def delete(self, document_id: str | int) -> bool:
        return self._writer_for(id_key(document_id)).delete(document_id)

    def commit(self) -> None:
        for writer in self._writers:
            writer.commit()

    def _writer_for(self, key: bytes) -> LiveWriter:
        return self._writers[shard_of(key, len(self._writers))]


@contextmanager
def _plan_locked(directory: Path) -> Iterator[Folder]:
    with Folder(directory) as folder, folder.open(PLAN_LOCK, "ab") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield folder


if __name__ == "__main__":
    end_with_input()
    start_log()
    give_way(NICENESS)
    with suppress(IndexBusyError):  # Another integrator's is at work.
        carry_out(Path(sys.argv[1]))
