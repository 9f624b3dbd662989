"""Elasticsearch's bulk format: a line with an action, and after most a line with a document."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import msgspec

from searchnode.base.spelling import listed
from searchnode.errors import DocumentError
from searchnode.index.schema.documents import id_key, parse_document
from searchnode.index.schema.members import opened
from searchnode.ingest.source.reading import Reading, Record, Records

INDEX, CREATE, UPDATE, DELETE = ACTIONS = "index", "create", "update", "delete"
OPTIONS = {"routing", "pipeline", "version", "version_type", "retry_on_conflict", "require_alias"}
OPTIONS |= {"if_seq_no", "if_primary_term", "dynamic_templates"}
LONGEST_ACTION = 1 << 14


class Change(NamedTuple):
    line: int
    action: str
    id: Any  # None if the action has none
    json: bytes | DocumentError  # empty for a deletion


def is_bulk(sample: list[bytes]) -> bool:
    """Most of the places where an action should be must have one."""
    place = actions = others = 0
    while place < len(sample):
        action = _action_in(sample[place])
        actions, others = actions + bool(action), others + (not action)
        place += 2 if action and action[0] != DELETE else 1
    return actions > others


def read_changes(records: Records, reading: Reading) -> Iterator[Change]:
    indexes: set[str] = set()
    returned: list[Record] = []
    while record := returned.pop() if returned else next(records, None):
        line, json = record
        if not isinstance(json, bytes) or not (found := _action_in(json)):
            message = f"In the bulk format, an action must stand here: {', '.join(ACTIONS)}."
            yield Change(line, INDEX, None, DocumentError(message))
            continue
        action, details = found
        if len(indexes) < 2 and "_index" in details:
            indexes.add(str(details["_index"]))
            if len(indexes) > 1:
                reading.note(f"All went into one index, though it names {listed(sorted(indexes))}.")
        if action == DELETE:
            yield Change(line, action, details.get("_id"), b"")
            continue
        following = next(records, None)
        other = _action_in(following[1]) if following and isinstance(following[1], bytes) else None
        if following and other and other[1]:
            returned.append(following)
            following = None
        line, json = following or (line, DocumentError("No document follows the action."))
        if action == UPDATE:
            json = DocumentError("A part of a document cannot be updated. Send it whole, by index.")
        yield Change(line, action, details.get("_id"), json)


def with_id(json: bytes, id: Any, id_field: str) -> tuple[bytes, str]:
    """The document, and the field that has the action's id. It keeps an `id` of its own."""
    key, document = id_key(id), parse_document(json)
    for name in (id_field, "_id"):
        if name not in document:
            return msgspec.json.encode({name: id} | opened(msgspec.Raw(json))), name
        if str(document[name]).encode(errors="replace") == key:
            return json, name
    raise DocumentError("The document's _id is not that of its action.")


def _action_in(json: bytes) -> tuple[str, dict[str, Any]] | None:
    try:
        ((action, details),) = parse_document(json[:LONGEST_ACTION]).items()
    except ValueError:
        return None
    if action not in ACTIONS or type(details) is not dict:
        return None
    return (action, details) if all(n.startswith("_") or n in OPTIONS for n in details) else None
