"""Checks a search's options, and resolves their field names in an index."""

import math
from collections.abc import Iterable
from typing import Any

import msgspec

from searchnode.errors import QueryError
from searchnode.index.schema.fields import KEYWORD, Field
from searchnode.index.snapshot import Snapshot
from searchnode.native.engine.request import Request, request_for
from searchnode.query import advice
from searchnode.request import OPTIONS, Parameter, Search, split_names, without_annotations

SortOrder = list[tuple[Field, bool]]  # with whether it descends
Range = tuple[bytes, bytes, bytes]  # a field's prefix, the lowest term, and the first beyond

_encode = msgspec.json.Encoder().encode
_IN_KEY = [each for each in OPTIONS if each.changes_answer]
_ANNOTATING = {each.name for each in OPTIONS if each.annotates}


def options_of(search: Search) -> dict[str, Any]:
    """Those that are set. A list of texts becomes a tuple without repeats."""
    options = {}
    for each in OPTIONS:
        if (value := getattr(search, each.name)) is not each.default:
            value = checked(each, value)
            if value != each.default and value != ():
                options[each.name] = value
    return options


def checked(parameter: Parameter, value: Any) -> Any:
    """Only a JSON body has been held to the declaration already."""
    if parameter.kind is list:
        return _texts(parameter, value)
    if parameter.kind is bool:
        return bool(value)
    try:
        value = msgspec.convert(value, parameter.annotation)
    except msgspec.ValidationError as error:
        raise QueryError(f"{parameter.name} is {str(value)[:40]!r}. {error}.") from None
    if isinstance(value, float) and not math.isfinite(value):
        raise QueryError(f"{parameter.name} is {value}; it must be finite.")
    return value


def prepare(request: Request, snapshot: Snapshot, is_for_merging: bool = False) -> Request:
    """For merging, a shard's facets count all of its terms, and not the commonest values."""
    options, fields = options_of(request.search), snapshot.declared_fields
    filters = _filters(options["filter"], fields) if "filter" in options else ()
    facets = tuple([field_named(name, fields, "facets") for name in options.get("facets", ())])
    keyed = {each.name: options[each.name] for each in _IN_KEY if each.name in options}
    request.prepare(
        snapshot,
        filters,
        facets,
        sort_order(options["sort"], fields) if "sort" in options else None,
        _encode((keyed, is_for_merging)) if keyed else b"",
        explains="explain" in options,
        is_annotated=not _ANNOTATING.isdisjoint(options),
        is_for_merging=is_for_merging,
    )
    return request


def prepared(search: Search, snapshot: Snapshot) -> Request:
    """For the precomputer."""
    return prepare(request_for(without_annotations(search)), snapshot)


def sort_order(names: Iterable[str], fields: dict[str, Field]) -> SortOrder:
    return [(field_named(name.removeprefix("-"), fields, "sort"), name[0] == "-") for name in names]


def field_named(name: str, fields: dict[str, Field], parameter: str) -> Field:
    if name not in fields:
        raise advice.for_field(name, fields, parameter)
    return fields[name]


def _texts(parameter: Parameter, values: Any) -> tuple[str, ...]:
    if isinstance(values, str):
        values = split_names(values) if parameter.has_commas else [values]
    name, values = parameter.name, values or ()
    if not isinstance(values, list | tuple) or not all(isinstance(text, str) for text in values):
        raise QueryError(f"{name} must be text, or a list of texts.")
    if parameter.limit and len(values) > parameter.limit:
        raise QueryError(f"{name} has {len(values)} entries; the limit is {parameter.limit}.")
    return tuple(dict.fromkeys(filter(None, values)))


def _filters(filters: Iterable[str], fields: dict[str, Field]) -> tuple[bytes | Range, ...]:
    keywords, ranges = [], []
    for text in filters:
        # A field's name may hold a colon, and so may a value.
        name = next(
            (name for name in fields if text.startswith(f"{name}:")), text.partition(":")[0]
        )
        if ":" not in text or name not in fields:
            raise advice.for_filter(text, fields)
        field, value = fields[name], text[len(name) + 1 :]
        try:
            if field.kind == KEYWORD:
                keywords.append(field.term(value))
            else:
                ranges.append((field.prefix, *field.terms_between(value)))
        except ValueError as error:
            message = f"In the filter on {name!r}, {error}.{advice.for_range(name, value)}"
            raise QueryError(message) from None
    return (*keywords, *sorted(ranges))
