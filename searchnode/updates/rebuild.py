"""Indexes the stored documents anew into a copy, while others go on writing to the index.

Each round brings the copy up to the latest commit. The last holds the writer's lock, and switches.
"""

import shutil
import time
from collections.abc import Callable
from contextlib import closing, suppress
from itertools import dropwhile
from pathlib import Path
from typing import Any, Protocol

from msgspec.structs import asdict, replace

from searchnode.base.messages import cause_of
from searchnode.errors import DocumentError, IndexBusyError, IndexMovedError, SearchnodeError
from searchnode.index.catalog import REBUILDING, read_catalog
from searchnode.index.schema.documents import key_of
from searchnode.index.schema.settings import Schema
from searchnode.index.snapshot import Snapshot
from searchnode.index.writing.deletions import deleted_since
from searchnode.index.writing.rebuilding import not_stored, stored_documents
from searchnode.index.writing.writer import checked_memory
from searchnode.store.locking import is_locked, scratch_folder
from searchnode.updates.plans import (
    PLAN,
    RebuildPlan,
    plan_under_way,
    with_immediate,
    write_progress,
)
from searchnode.updates.settings import checked_schema
from searchnode.updates.writer import LONGEST_WAIT, LiveWriter

# Writes wait for the last round, which comes after one of under so many seconds, or after so many.
SHORT_ROUND, MAX_ROUNDS = 0.25, 20
REPORT_EVERY = 2000

OnProgress = Callable[[int], object]


class Destination(Protocol):
    def add_parsed(self, document: dict[str, Any], json: bytes, id_field: str) -> None: ...

    def delete(self, document_id: str | int) -> bool: ...


class _PlanChangedError(Exception):
    pass


def reindex(
    directory: Path,
    settings: dict[str, Any],
    memory: str,
    jobs: int | None,
    on_progress: OnProgress,
) -> int:
    """For the command line: all or nothing. Returns the number of documents."""
    size, _ = checked_memory(memory), read_catalog(directory)
    if is_locked(directory / REBUILDING):
        raise IndexBusyError(f"{directory} is being rebuilt already. Try again after that.")
    with scratch_folder(directory / REBUILDING):
        with LiveWriter(directory, create=False) as writer:
            if (other := plan_under_way(directory)) and other.resumes:  # Its server has stopped.
                plan = replace(other, schema=checked_schema(other.schema, settings))
            else:
                plan = RebuildPlan(checked_schema(writer.schema, settings), resumes=False)
            if not writer.schema.store:
                raise not_stored()
            plan.write(writer.folder)
        try:
            return _Rebuild(directory, plan.schema, size, jobs, on_progress).run()
        except _PlanChangedError:
            raise IndexMovedError(f"{directory} was replaced. Nothing was changed.") from None
        finally:
            with suppress(OSError, SearchnodeError):
                if not plan.resumes and plan_under_way(directory) == plan:
                    (directory / PLAN).unlink()


def carry_out(directory: Path, memory: int) -> None:
    """For a server. A failure is written into the plan."""
    with scratch_folder(directory / REBUILDING):
        while (plan := plan_under_way(directory)) is not None and plan.resumes:
            try:
                _Rebuild(directory, plan.schema, memory, 1, lambda done: None).run()
            except (_PlanChangedError, IndexBusyError):
                continue
            except IndexMovedError:
                return
            except Exception as error:
                with LiveWriter(directory, wait=LONGEST_WAIT, create=False) as writer:
                    if plan_under_way(directory) == plan:
                        replace(plan, error=cause_of(error)).write(writer.folder)


class _Rebuild:
    def __init__(
        self,
        directory: Path,
        schema: Schema,
        memory: int,
        jobs: int | None,
        on_progress: OnProgress,
    ) -> None:
        self._directory, self._schema, self._on_progress = directory, schema, on_progress
        self._memory, self._jobs = memory, jobs
        self._copied: Snapshot | None = None

    def run(self) -> int:
        place = self._directory / REBUILDING / "index"
        try:
            copy = LiveWriter(place, memory=self._memory, jobs=self._jobs, **asdict(self._schema))
            with closing(copy):
                for _ in range(MAX_ROUNDS):
                    started = time.monotonic()
                    self._catch_up(copy, Snapshot.open(self._directory))
                    if time.monotonic() - started < SHORT_ROUND:
                        break
                return self._switch(copy)
        finally:
            shutil.rmtree(place, ignore_errors=True)

    def _switch(self, copy: LiveWriter) -> int:
        with LiveWriter(self._directory, wait=LONGEST_WAIT, create=False) as writer:
            self._catch_up(copy, writer.snapshot())
            rebuilt, documents = replace(copy.catalog, schema=self._wanted()), copy.documents
            writer.replace_all(copy.folder, rebuilt)
            copy.close()
            writer.commit()
            writer.folder.remove_durably(PLAN)
        return documents

    def _wanted(self) -> Schema:
        plan = plan_under_way(self._directory)
        if plan is None or with_immediate(self._schema, plan.schema) != plan.schema:
            raise _PlanChangedError
        return plan.schema

    def _catch_up(self, copy: LiveWriter, source: Snapshot) -> None:
        def note_progress() -> None:
            if not copy.added % REPORT_EVERY:
                self._wanted()
                self._on_progress(copy.added)
                write_progress(self._directory, copy.added)

        former, self._copied = self._copied, source
        carry_over(former, source, copy, self._memory, note_progress)
        copy.commit()


def carry_over(
    former: Snapshot | None,
    source: Snapshot,
    copy: Destination,
    memory: int,
    on_each: Callable[[], object],
) -> None:
    """What has changed since the former commit. All from the first new segment on is added again,
    so that documents keep their order."""
    now = {info.id: info for info in source.catalog.segments}
    known = {info.id for info in former.catalog.segments} if former else set()
    if former is not None:
        reader = former.uncached_reader()
        for info, segment in zip(former.catalog.segments, former.segments, strict=True):
            for number in deleted_since(info, now.get(info.id)):
                copy.delete(segment.ids.read(reader, number).decode(errors="surrogatepass"))
    is_direct, usual = source.catalog.file_bytes > memory, source.catalog.schema.id_field
    segments = zip(source.catalog.segments, source.segments, strict=True)
    for info, segment in dropwhile(lambda each: each[0].id in known, segments):
        for document, json, id_field in stored_documents(segment, info.deleted, usual, is_direct):
            try:
                copy.add_parsed(document, json, id_field)
            except DocumentError as error:
                id = key_of(document, id_field)[:80].decode(errors="replace")
                raise DocumentError(f"{error} This is the document {id!r}.") from None
            on_each()
