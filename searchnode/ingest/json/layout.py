"""Whether a file is JSON, whether it has a value on each line, and where its records are."""

import io
import re
from contextlib import suppress
from itertools import chain, islice
from typing import NamedTuple

import msgspec

from searchnode.errors import InputError
from searchnode.ingest.json.records import read_json, read_json_lines
from searchnode.ingest.json.wrappers import unwrapped, wrapped_path
from searchnode.ingest.source.reading import Reading, Records
from searchnode.ingest.source.text import Text

START = re.compile(rb'\s*(\[\s*)?\{\s*["}]|\s*\[\s*("|\[\s*["\d]|\]\s*\Z)')
SAMPLE_VALUES, SAMPLE_WRAPPERS = 300, 5


class JsonLayout(NamedTuple):
    format: str  # jsonl or json
    validity: float  # the share of the sample's values that are sound records


def find_json(text: Text) -> JsonLayout:
    """By lines, unless the sample makes more sense without regard to them."""
    filled = islice(filter(None, map(str.strip, text.sample_lines)), SAMPLE_VALUES)
    lines = [line.encode(errors="surrogateescape") for line in filled]
    by_lines = sum(map(_is_object, lines)) / max(len(lines), 1)
    if by_lines == 1 or not lines:
        return JsonLayout("jsonl", by_lines)
    verdicts, is_array = [], lines[0].startswith(b"[")
    with suppress(InputError):  # The sample may end within a value.
        for _, json in islice(read_json(io.BytesIO(text.sample), text.name), SAMPLE_VALUES):
            assert isinstance(json, bytes)
            verdicts.append(_is_object(json) or (is_array and json.startswith((b'"', b"["))))
    by_values = sum(verdicts) / len(verdicts) if verdicts else float(not text.is_sampled_whole)
    opens_more = is_array or lines[0].endswith((b"[", b"{", b":"))
    if opens_more or by_lines < 0.5 or (by_values == 1 and _is_whole(text)):
        return JsonLayout("json", by_values)
    return JsonLayout("jsonl", by_lines)


def read_records(
    text: Text, json_format: str, named: str | None, reading: Reading
) -> tuple[str, Records]:
    """With words for the layout. Neither line breaks nor the order of keys decide what they are."""
    read = read_json_lines if json_format == "jsonl" else read_json
    values = read(text.stream, text.name)
    is_array = text.sample.lstrip().startswith(b"[")
    first = list(islice(values, SAMPLE_WRAPPERS))
    values = chain(first, values)
    path = reading.options.records
    if path is None and not is_array and reading.options.format != "jsonl":
        jsons = [json for _, json in first if isinstance(json, bytes)]
        path = wrapped_path(jsons, text.name, named == "jsonl", reading)
    if path is not None and path != ".":
        return f"JSON with its records in {path!r}", unwrapped(values, path, text.name, reading)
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
