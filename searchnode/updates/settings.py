"""An index's settings over HTTP: reading them, and making an index with them or changing them."""

from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import asdict, replace

from searchnode.api import Rebuild, ServedSettings, Settings
from searchnode.errors import ConflictError, IndexBusyError, QueryError, SettingError
from searchnode.index.catalog import Catalog, read_catalog
from searchnode.index.fingerprint import fingerprint
from searchnode.index.schema.fields import declared_fields
from searchnode.index.schema.settings import Schema, changed_schema
from searchnode.index.schema.texts import text_fields
from searchnode.index.writing.rebuilding import not_stored
from searchnode.query import advice
from searchnode.query.options import options_of
from searchnode.request import PARAMETERS, Search
from searchnode.updates.plans import (
    PLAN,
    RebuildPlan,
    plan_under_way,
    read_plan,
    read_progress,
    with_immediate,
)
from searchnode.updates.writer import LONGEST_WAIT, LiveWriter


def served_settings(directory: Path) -> tuple[ServedSettings, Catalog]:
    # In this order, since a rebuild commits before it removes its plan.
    plan, catalog = read_plan(directory), read_catalog(directory)
    return with_rebuild(directory, plan, catalog.schema, catalog.documents), catalog


def with_rebuild(
    directory: Path, plan: RebuildPlan | None, schema: Schema, documents: int
) -> ServedSettings:
    rebuild = None
    if plan is not None:
        done = min(read_progress(directory), documents)
        rebuild = Rebuild(settings_of(plan.schema), done, documents, plan.error)
    is_rebuilding = plan is not None and not plan.error
    return ServedSettings(**asdict(settings_of(schema)), rebuilding=is_rebuilding, rebuild=rebuild)


def settings_of(schema: Schema) -> Settings:
    defaults = {PARAMETERS[name].public_name: value for name, value in schema.defaults.items()}
    return msgspec.convert(asdict(schema) | {"defaults": defaults}, Settings)


def create(directory: Path, settings: dict[str, Any]) -> bool:
    """False if the index is there already, with these settings."""
    schema = checked_schema(Schema(), settings)
    with LiveWriter(directory, wait=LONGEST_WAIT) as writer:
        if writer.is_new:
            _start_anew(writer, schema)
        elif settings_of(writer.schema) != settings_of(checked_schema(writer.schema, settings)):
            raise ConflictError(
                f"The index {directory.name!r} is there already, with other settings. "
                "PATCH its /settings to change them.",
                "index_exists",
            )
        return writer.is_new


def change(directory: Path, settings: dict[str, Any]) -> bool:
    """Whether it takes a rebuild, which is then planned. It adds to one that is under way."""
    with LiveWriter(directory, wait=LONGEST_WAIT, create=False) as writer:
        plan = plan_under_way(directory)
        if plan is not None and not plan.resumes:
            raise IndexBusyError("`searchnode reindex` is at work on this index. Try after it.")
        wanted = checked_schema(plan.schema if plan else writer.schema, settings)
        at_once = with_immediate(writer.schema, wanted)
        if settings_of(at_once) == settings_of(wanted):
            writer.schema = at_once
        elif not writer.documents:
            _start_anew(writer, wanted)
        elif not writer.schema.store:
            raise not_stored()
        else:
            RebuildPlan(wanted, resumes=True).write(writer.folder)
            return True
        writer.commit()
        writer.folder.remove_durably(PLAN)
        return False


def checked_schema(schema: Schema, settings: dict[str, Any]) -> Schema:
    """A default that names no field of the index would fail every search."""
    schema = changed_schema(schema, settings)
    try:
        given = options_of(Search(), schema.defaults)
        for name in given.get("in_", ()):
            advice.text_field_named(name, text_fields(schema))
        if "distinct" in given:
            advice.field_named(given["distinct"], declared_fields(schema), "distinct")
    except QueryError as error:
        raise SettingError(f"In the defaults: {error}") from None
    return schema


def _start_anew(writer: LiveWriter, schema: Schema) -> None:
    empty = replace(
        writer.catalog, schema=schema, segments=(), fingerprint=fingerprint(schema.language)
    )
    writer.replace_all(writer.folder, empty)
