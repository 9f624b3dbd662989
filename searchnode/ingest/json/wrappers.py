"""Whether a JSON object is a record, or is wrapped around an array of them."""

import re
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import msgspec

from searchnode.base.spelling import folded, listed
from searchnode.errors import InputError
from searchnode.index.schema.members import kind_of, opened
from searchnode.ingest.source.reading import Reading, Records, find_id_name

ARRAY_OF_OBJECTS, ARRAY_OF_ARRAYS = re.compile(rb"\[\s*[{\]]"), re.compile(rb"\[\s*\[")
DEEPEST_WRAPPER = 3
# All as `folded` gives them. What interfaces call the array of their records:
RECORDS = re.compile(r"data|docs|documents|hits|records|response|results?|rows|value|queries")
# The same, but a document may have such parts too.
PARTS = re.compile(r"edges|elements|entries|features|items|list|objects|payload|values|topics")
# What they put beside it.
REMARK = re.compile(
    r".*(count|cursor|page|token|total|request|response|result).*|code|errors?|kind|links|message"
    r"|meta(data)?|next|object|prev(ious)?|status|type|(api)?version|@odata.*"
)
CONTENT = re.compile(r"abstract|body|contents?|description|headline|name|summary|text|title")


class _Array(NamedTuple):
    path: str
    signs: int  # that the object is only a wrapper
    has_texts: bool  # beside it, which may be a document's
    has_content: bool  # beside it, which only a document has


def wrapped_path(values: list[bytes], name: str, is_by_lines: bool, reading: Reading) -> str | None:
    """With several values, or in a file that is said to be JSON Lines, it takes a clear case."""
    chosen = set()
    for json in values:
        try:
            members = opened(msgspec.Raw(json))
            arrays = sorted(_arrays(members, reading), key=lambda array: -array.signs)
            is_table = len(values) == 1 and not arrays and _is_table(members, reading)
        except (ValueError, RecursionError):
            return None
        if is_table and not is_by_lines:
            raise InputError(
                f"{name} is one object that seems to hold a whole table. Export it as an array of "
                "objects (in pandas, orient='records'); or give --records . to take it for one."
            )
        if not arrays:
            return None
        path, signs, has_texts, has_content = arrays[0]
        is_tied = len(arrays) > 1 and arrays[1].signs == signs
        if len(values) > 1 or is_by_lines:
            if signs < 2 or has_texts or has_content:
                return None
        elif signs <= (has_texts or has_content) * _is_parts(path):
            return None
        if is_tied or has_content or (has_texts and _is_parts(path)):
            raise InputError(
                f"{name} may be one document, or hold its documents in "
                f"{listed(array.path for array in arrays)}. Give --records {path} for those, "
                "or --records . for the one."
            )
        chosen.add(path)
    return chosen.pop() if len(chosen) == 1 else None


def unwrapped(values: Records, path: str, name: str, reading: Reading) -> Records:
    for line, json in values:
        assert isinstance(json, bytes)
        inner: Any = msgspec.Raw(json)
        rest, left_out = path, []
        try:
            while rest and type(members := opened(inner)) is dict:
                step, _, rest = (rest, "", "") if rest in members else rest.partition(".")
                left_out += [other for other in members if other != step]
                inner = members.get(step)
            items = opened(inner)
        except (ValueError, RecursionError):
            yield line, json  # The writer names the cause.
            continue
        if rest or type(items) is not list:
            raise InputError(f"{name}, line {line}: There is no array {path!r} in this value.")
        if left_out:
            reading.note(f"Left out {listed(left_out)}, beside {path!r}; see --records.")
        for item in items:
            yield line, bytes(item)


def _is_parts(path: str) -> bool:
    return PARTS.fullmatch(folded(path.rpartition(".")[2])) is not None


def _arrays(members: Any, reading: Reading, depth: int = 1) -> Iterator[_Array]:
    """The arrays of objects in an object that has no id."""
    id_field = reading.options.id_field
    if type(members) is not dict or find_id_name(members, id_field):
        return
    expected = set(map(folded, reading.names))
    others = {name: folded(name) for name in members if not REMARK.fullmatch(folded(name))}
    texts = any(memoryview(members[name])[0] == ord('"') for name in others)
    content = {name for name, key in others.items() if key in expected or CONTENT.fullmatch(key)}
    for name, value in members.items():
        is_named = bool(RECORDS.fullmatch(folded(name))) or _is_parts(name)
        has_content = len(content) > (name in content)
        if kind_of(value) is dict and depth < DEEPEST_WRAPPER and (is_named or len(members) == 1):
            for path, signs, *inner in _arrays(opened(value), reading, depth + 1):
                yield _Array(f"{name}.{path}", signs, inner[0] or texts, inner[1] or has_content)
        elif ARRAY_OF_OBJECTS.match(value) and ((items := opened(value)) or is_named):
            has_ids = bool(items) and find_id_name(opened(items[0]), id_field) is not None
            signs = is_named + has_ids + (not (texts or has_content))
            yield _Array(name, signs, texts, has_content)


def _is_table(members: Any, reading: Reading) -> bool:
    """By columns, by keys, or as rows without names, as pandas and spreadsheets write one."""
    if type(members) is not dict or len(members) < 2:
        return False
    if all(kind_of(value) is dict for value in members.values()):
        first, second = (opened(value).keys() for value in islice(members.values(), 2))
        return first == second and bool(first)
    has_rows = any(ARRAY_OF_ARRAYS.match(members.get(name, b"")) for name in ("data", "values"))
    return has_rows and find_id_name(members, reading.options.id_field) is None
