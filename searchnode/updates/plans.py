"""The file that says which settings an index is being rebuilt with. Only its writer changes it."""

from contextlib import suppress
from pathlib import Path

import msgspec
from msgspec.structs import replace

from searchnode.errors import DamagedIndexError
from searchnode.index.catalog import REBUILDING
from searchnode.index.schema.settings import Schema
from searchnode.store.folder import Folder
from searchnode.store.locking import is_locked

PLAN, PROGRESS = "rebuild.json", "progress"
# No segment depends on these.
IMMEDIATE = ("id_field", "synonyms", "defaults")


class RebuildPlan(msgspec.Struct):
    schema: Schema
    resumes: bool  # after a kill. One from the command line ends with its command.
    error: str | None = None

    def write(self, folder: Folder) -> None:
        folder.replace(PLAN, msgspec.json.encode(self))


def read_plan(directory: Path) -> RebuildPlan | None:
    """Also one that has failed."""
    try:
        plan = msgspec.json.decode((directory / PLAN).read_bytes(), type=RebuildPlan)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except ValueError:
        message = f"{directory / PLAN} is damaged. Remove it, and change the settings again."
        raise DamagedIndexError(message) from None
    return plan if plan.resumes or is_locked(directory / REBUILDING) else None


def plan_under_way(directory: Path) -> RebuildPlan | None:
    plan = read_plan(directory)
    return None if plan is None or plan.error else plan


def awaits_rebuild(directory: Path) -> bool:
    """Whether a server should start one: nothing is at work on its plan, as after a kill."""
    with suppress(OSError, DamagedIndexError):
        if (plan := plan_under_way(directory)) is not None:
            return plan.resumes and not is_locked(directory / REBUILDING)
    return False


def read_progress(directory: Path) -> int:
    with suppress(OSError, ValueError):
        return int((directory / REBUILDING / PROGRESS).read_bytes())
    return 0


def write_progress(directory: Path, documents: int) -> None:
    (draft := directory / REBUILDING / f"{PROGRESS}.new").write_text(str(documents))
    draft.replace(draft.with_name(PROGRESS))


def with_immediate(schema: Schema, source: Schema) -> Schema:
    return replace(schema, **{name: getattr(source, name) for name in IMMEDIATE})
