"""Whether a file is JSON, whether it has a value on each line, and where its records are."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import Any, NamedTuple

import msgspec

from searchnode.errors import InputError
from searchnode.index.members import opened
from searchnode.ingest.json_files import read_json, read_json_lines
from searchnode.ingest.reading import Reading, Records, find_id_name
from searchnode.spelling import folded, listed
from searchnode.text import Text

START = re.compile(rb'\s*(\[\s*)?\{\s*["}]|\s*\[\s*("|\]\s*\Z)')
ARRAY_OF_OBJECTS = re.compile(rb"\[\s*[{\]]")
SAMPLE_VALUES, SAMPLE_WRAPPERS, DEEPEST_WRAPPER = 300, 5, 3


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


# What interfaces call the array of their records; what they put beside it; and what only a
# document has. All as `folded` gives them.
RECORD_NAMES = _names(
    "data docs documents edges elements entries features hits items list objects payload queries "
    "records response result results rows searches topics value values"
)
ABOUT_RECORDS = _names(
    "code count cursor error errors hasmore kind limit links maxscore message meta metadata next "
    "nextcursor nextpage numfound object offset ok page pages pagesize pagination perpage prev "
    "previous query responseheader shards size skip start status success timedout took total "
    "totalcount totalpages totalresults type version"
)
CONTENT_NAMES = _names(
    "abstract body content contents description headline name q question subject summary text title"
)


class JsonLayout(NamedTuple):
    format: str  # jsonl or json
    validity: float  # the share of the sample's values that are sound records


def find_json(text: Text) -> JsonLayout:
    """By lines, unless the sample makes more sense without regard to them."""
    lines = [line.removeprefix(codecs.BOM_UTF8).strip() for line in text.sample.split(b"\n")]
    lines = list(islice(filter(None, lines), SAMPLE_VALUES))
    by_lines = sum(map(_is_object, lines)) / max(len(lines), 1)
    if by_lines == 1 or not lines:
        return JsonLayout("jsonl", by_lines)
    verdicts, is_array = [], lines[0].startswith(b"[")
    with suppress(InputError):  # The sample may end within a value.
        for _, json in islice(read_json(io.BytesIO(text.sample), text.name), SAMPLE_VALUES):
            assert isinstance(json, bytes)
            verdicts.append(_is_object(json) or (is_array and json.startswith(b'"')))
    by_values = sum(verdicts) / len(verdicts) if verdicts else float(not text.is_sampled_whole)
    opens_more = is_array or lines[0].endswith((b"[", b"{", b":"))
    if opens_more or by_lines < 0.5 or (by_values == 1 and _is_whole(text)):
        return JsonLayout("json", by_values)
    return JsonLayout("jsonl", by_lines)


def read_records(text: Text, json_format: str, reading: Reading) -> tuple[str, Records]:
    """With words for the layout. Neither line breaks nor the order of keys decide what they are."""
    read = read_json_lines if json_format == "jsonl" else read_json
    values = read(text.stream, text.name)
    is_array = text.sample.lstrip().startswith(b"[")
    first = list(islice(values, SAMPLE_WRAPPERS))
    values = chain(first, values)
    path = reading.options.records
    if path is None and not is_array and reading.options.format != "jsonl":
        path = _wrapped_path([json for _, json in first if isinstance(json, bytes)], text, reading)
    if path is not None:
        return f"JSON with its records in {path!r}", _unwrapped(values, path, text, reading)
    if is_array and json_format == "json":
        return "a JSON array", values
    if len(first) == 1:
        return "one JSON object", values
    return "JSON Lines" if json_format == "jsonl" else "JSON objects", values


def _is_object(json: bytes) -> bool:
    try:
        msgspec.json.decode(json, type=dict[str, msgspec.Raw])
    except UnicodeDecodeError:
        return True  # The reader names the encoding.
    except (msgspec.DecodeError, RecursionError):
        return False
    return True


def _is_whole(text: Text) -> bool:
    """Whether every bracket and string closes, as far as the sample goes."""
    try:
        for _ in islice(read_json(io.BytesIO(text.sample), text.name), SAMPLE_VALUES):
            pass
    except InputError as error:
        return not text.is_sampled_whole and "never closed" in error.message
    return True


class _Array(NamedTuple):
    path: str
    signs_of_wrapper: int
    signs_of_document: int


def _wrapped_path(values: list[bytes], text: Text, reading: Reading) -> str | None:
    """Several values are unwrapped only if each is plainly a page of records."""
    chosen = set()
    for json in values:
        try:
            arrays = sorted(_arrays(opened(msgspec.Raw(json)), reading), key=_likelihood)
        except (ValueError, RecursionError):
            return None
        if not arrays or not arrays[-1].signs_of_wrapper:
            return None
        best = arrays[-1]
        is_tied = len(arrays) > 1 and _likelihood(arrays[-2]) == _likelihood(best)
        is_plain = best.signs_of_wrapper > 1 and not best.signs_of_document
        if not is_plain and (len(values) > 1 or ".jsonl" in text.name or ".ndjson" in text.name):
            return None
        if is_tied or best.signs_of_document:
            raise InputError(
                f"{text.name} may be one document, or hold its documents in "
                f"{listed(array.path for array in reversed(arrays))}. Give --records {best.path} "
                "for those, or --records . for the one."
            )
        chosen.add(best.path)
    return chosen.pop() if len(chosen) == 1 else None


def _likelihood(array: _Array) -> int:
    return array.signs_of_wrapper - array.signs_of_document


def _arrays(members: Any, reading: Reading, depth: int = 1) -> Iterator[_Array]:
    """The arrays of objects in an object that has no id."""
    id_field = reading.options.id_field
    if type(members) is not dict or find_id_name(members, id_field):
        return
    names = set(map(folded, members))
    content = names & CONTENT_NAMES.union(map(folded, reading.names)) - ABOUT_RECORDS
    for name, value in members.items():
        is_named = folded(name) in RECORD_NAMES
        others = names - {folded(name)}
        may_nest = depth < DEEPEST_WRAPPER and (is_named or not others)
        if may_nest and memoryview(value)[0] == ord("{"):
            for path, *signs in _arrays(opened(value), reading, depth + 1):
                yield _Array(f"{name}.{path}", signs[0], signs[1] + bool(content))
        elif ARRAY_OF_OBJECTS.match(value) and ((items := opened(value)) or is_named):
            has_ids = bool(items) and find_id_name(opened(items[0]), id_field) is not None
            is_alone = others <= ABOUT_RECORDS
            yield _Array(name, is_named + has_ids + is_alone, bool(content - {folded(name)}))


def _unwrapped(values: Records, path: str, text: Text, reading: Reading) -> Records:
    for line, json in values:
        if path == "." or not isinstance(json, bytes):
            yield line, json
            continue
        inner: Any = msgspec.Raw(json)
        rest, left_out = path, []
        try:
            while rest and type(members := opened(inner)) is dict:
                name, _, rest = (rest, "", "") if rest in members else rest.partition(".")
                left_out += [other for other in members if other != name]
                inner = members.get(name)
            items = opened(inner)
        except (ValueError, RecursionError):
            yield line, json  # The writer names the cause.
            continue
        if rest or type(items) is not list:
            raise InputError(f"{text.name}, line {line}: There is no array {path!r} in this value.")
        if left_out:
            reading.note(f"Took the records from {path!r}, and left out {listed(left_out)}.")
        for item in items:
            yield line, bytes(item)
