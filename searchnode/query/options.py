"""Checks a search's options, and resolves their field names in an index."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import msgspec

from searchnode.errors import QueryError
from searchnode.index.schema.fields import Field
from searchnode.index.schema.settings import Schema
from searchnode.index.schema.texts import TextField
from searchnode.index.snapshot import Snapshot
from searchnode.native.engine.request import Request, request_for
from searchnode.query import advice
from searchnode.query.filters import Filter, parse_filters
from searchnode.query.summaries import Summaries, ordered_field, parse_ranges
from searchnode.request import (
    MODES,
    OPTIONS,
    PARAMETERS,
    Parameter,
    Search,
    split_names,
    without_annotations,
)

SortOrder = list[tuple[Field | None, bool]]  # with whether it descends. None is the score.
HasTerm = Callable[[bytes], bool]  # What a filter means can depend on that.
SCORE = "_score"
BY_SCORE: SortOrder = [(None, True)]

_IN_KEY = [each.name for each in OPTIONS if each.changes_answer]
_OF_WORDS = {"prefix", "typos", "proximity", "in_"}
_SUMMARIES = {"facets", "stats", "ranges"}
_LISTING = {"filter", "sort", "distinct", *_SUMMARIES}


class Options(msgspec.Struct, gc=False):
    """What the engine needs of them. Searches that differ only in other parameters share one."""

    given: dict[str, Any]
    is_for_merging: bool
    is_any: bool
    operators: bool
    lists_all: bool  # if the text is empty
    explain: bool
    key: bytes = b""  # for the result cache, beside that of the query
    marks_key: bytes = b""  # for that of a response, if it has snippets or highlights
    filters: tuple[Filter, ...] = ()
    is_reusable: bool = True  # for other searches that give the same
    may_suggest: Callable[[str, bool], bool] | None = None  # from a word, and whether it may wait
    hides_lists: bool = False  # from an explanation
    hides_terms: bool = False

    wants_words: bool = False  # The rest of this group is set only if so.
    prefix: bool = False
    typos: bool = False
    proximity: bool = False
    drops_words: bool = False
    fields: tuple[bytes, ...] = (b"",)  # how the terms start that a word may be
    wholes: tuple[bytes, ...] = ()  # and those that the whole query may be

    collects: bool = False  # The same.
    summaries: Summaries | None = None
    sort: SortOrder | None = None
    distinct: Field | None = None


def options_of(search: Search, defaults: dict[str, Any]) -> dict[str, Any]:
    """Those that are set, and the mode. A list of texts becomes a tuple without repeats."""
    options = {name: checked(PARAMETERS[name], value) for name, value in defaults.items()}
    for each in OPTIONS:
        if (value := getattr(search, each.name)) is not each.default:
            options[each.name] = checked(each, value)
    mode = options.get("mode", "all") if search.mode is None else search.mode
    if mode not in MODES:
        raise QueryError(f"mode is {str(mode)[:40]!r}; it must be all or any, or instant.")
    if mode == "instant":
        options = {"prefix": True, "typos": True, "proximity": True} | options
    options["mode"] = mode
    return {
        name: value
        for name, value in options.items()
        if value != () and value != "" and value != PARAMETERS[name].usual
    }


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


def prepare(
    request: Request,
    snapshot: Snapshot,
    is_for_merging: bool = False,
    may_wait: bool = True,
    has_term: HasTerm | None = None,
) -> Request:
    """For merging, a shard tells the integrator more than a client would get."""
    given = options_of(request.search, snapshot.catalog.schema.defaults)
    own = has_term or (lambda term: snapshot.has_term(term, may_wait))
    options = resolved(given, snapshot.declared_fields, own, is_for_merging)
    options.is_reusable &= has_term is None
    complete(options, snapshot.text_fields, snapshot.catalog.schema)
    request.prepare(snapshot, options)
    return request


def complete(options: Options, texts: dict[str, TextField], schema: Schema) -> None:
    """Gives resolved options what concerns words, and their keys."""
    given = options.given
    if given.get("mode") == "instant" or not _OF_WORDS.isdisjoint(given):
        _resolve_words(options, texts)
    if keyed := [(name, given[name]) for name in _IN_KEY if name in given] or options.drops_words:
        options.key = ascii((keyed, options.drops_words, options.is_for_merging)).encode()
    if wants_marks(given):
        require_store(schema)
        options.marks_key = ascii(("snippets" in given, given.get("highlight"))).encode()


def wants_marks(given: dict[str, Any]) -> bool:
    return "snippets" in given or "highlight" in given


def require_store(schema: Schema) -> None:
    if not schema.store:
        message = "Snippets need stored documents; this index was created with --no-store."
        raise QueryError(message, "no_store")


def prepared(search: Search, snapshot: Snapshot) -> Request:
    """For the precomputer."""
    return prepare(request_for(without_annotations(search)), snapshot)


def resolved(
    given: dict[str, Any],
    fields: dict[str, Field],
    has_term: HasTerm,
    is_for_merging: bool = False,
) -> Options:
    options = Options(
        given,
        is_for_merging,
        is_any=given.get("mode") == "any",
        operators="operators" not in given,
        lists_all=not _LISTING.isdisjoint(given),
        explain="explain" in given,
        is_reusable=not is_for_merging,
    )
    if "filter" in given:
        options.filters = parse_filters(given["filter"], fields, has_term)
    if not _SUMMARIES.isdisjoint(given):
        options.summaries = Summaries(
            [advice.field_named(name, fields, "facets") for name in given.get("facets", ())],
            [ordered_field(name, fields, "stats") for name in given.get("stats", ())],
            parse_ranges(given.get("ranges", ()), fields),
            options.filters if "own_filter" in given else (),
            is_for_merging,
        )
    if "sort" in given and (order := _sort_order(given["sort"], fields)) != BY_SCORE:
        options.sort = order
    if "distinct" in given:
        options.distinct = advice.field_named(given["distinct"], fields, "distinct")
        options.sort = options.sort or BY_SCORE
    options.collects = bool(options.summaries or options.sort)
    return options


def _resolve_words(options: Options, texts: dict[str, TextField]) -> None:
    given, searched = options.given, list(texts.values())
    options.wants_words, options.drops_words = True, given.get("mode") == "instant"
    options.prefix, options.typos = "prefix" in given, "typos" in given
    if "in_" in given:
        searched = [advice.text_field_named(name, texts) for name in given["in_"]]
        options.fields = tuple([field.words for field in searched])
    if "proximity" in given:
        options.proximity, options.wholes = True, tuple([field.wholes for field in searched])


def _sort_order(names: Iterable[str], fields: dict[str, Field]) -> SortOrder:
    """The score is best first, with a minus or without."""
    bare = [(name.removeprefix("-"), name[0] == "-") for name in names]
    return [
        BY_SCORE[0]
        if name == SCORE and name not in fields
        else (advice.field_named(name, fields, "sort"), descends)
        for name, descends in bare
    ]


def _texts(parameter: Parameter, values: Any) -> tuple[str, ...]:
    if isinstance(values, str):
        values = split_names(values) if parameter.has_commas else [values]
    name, values = parameter.public_name, values or ()
    if not isinstance(values, list | tuple) or not all(isinstance(text, str) for text in values):
        raise QueryError(f"{name} must be text, or a list of texts.")
    if parameter.limit and len(values) > parameter.limit:
        raise QueryError(f"{name} has {len(values)} entries; the limit is {parameter.limit}.")
    return tuple(dict.fromkeys(filter(None, values)))
