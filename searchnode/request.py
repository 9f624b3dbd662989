"""The one declaration of a search's parameters.

`Node.search`, the HTTP routes, OpenAPI, `searchnode search`, query logs and the key of the result
cache all follow from `Search`. To add a parameter, add a field to it.
"""

from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple, get_args, get_type_hints

import msgspec

MODES = ("all", "any")


def about(
    description: str,
    *,
    is_option: bool = True,
    changes_answer: bool = True,
    annotates: bool = False,
    has_commas: bool = False,
    limit: int | None = None,
    is_http_only: bool = False,
    metavar: str | None = None,
    **constraints: Any,
) -> msgspec.Meta:
    """See `Parameter`. The constraints are msgspec's, such as `ge=0`."""
    is_in_key = changes_answer and not annotates
    extra = {"flags": (is_option, is_in_key, annotates, has_commas, limit, is_http_only, metavar)}
    return msgspec.Meta(description=description, extra=extra, **constraints)


class Search(msgspec.Struct, forbid_unknown_fields=True, omit_defaults=True, gc=False):
    """A search. `offset + k` may be up to 10,000."""

    q: Annotated[str, about('Words; also "a phrase", -word and a OR b.', is_option=False)]
    k: Annotated[int, about("How many hits to return.", is_option=False, ge=0)] = 10
    offset: Annotated[int, about("How many of the best to skip.", is_option=False, ge=0)] = 0
    fields: Annotated[
        Sequence[str] | None,
        about("The stored fields to return; by default all.", is_option=False, has_commas=True),
    ] = None
    count: Annotated[bool, about("Makes the total exact.", is_option=False)] = False
    cache: Annotated[
        bool, about("False bypasses cached results and projections.", is_option=False)
    ] = True
    mode: Annotated[str, about("all: every word must match. any: ranked OR.", is_option=False)] = (
        "all"
    )
    snippets: Annotated[bool, about("Adds a passage to each hit.", annotates=True)] = False
    filter: Annotated[
        Sequence[str] | str | None,
        # The query tree has the filters, and is in the key already.
        about(
            "Each must hold: lang:en, year:1990..1999.",
            changes_answer=False,
            limit=64,
            metavar="FIELD:VALUE",
        ),
    ] = None
    facets: Annotated[
        Sequence[str] | str | None, about("Fields to count by.", has_commas=True, limit=16)
    ] = None
    sort: Annotated[
        Sequence[str] | str | None, about("Fields; -year descends.", has_commas=True, limit=8)
    ] = None
    explain: Annotated[
        bool, about("Adds the query plan, and each term's score.", annotates=True)
    ] = False
    allow_partial: Annotated[
        bool,
        about(
            "On a cluster, answers without a shard that is down.",
            is_option=False,
            is_http_only=True,
        ),
    ] = False


class Parameter(NamedTuple):
    name: str
    kind: type  # bool, int, float, str, or list for several texts
    annotation: Any  # with its constraints
    default: Any
    description: str
    # An option that is set sends the search through query/options.py. The engine itself reads the
    # other parameters, or has no use for them.
    is_option: bool
    changes_answer: bool  # If so, an option is part of the result cache's key.
    annotates: bool  # It only adds to the hits, in query/annotations.py.
    has_commas: bool  # One text may hold several of its values.
    limit: int | None  # on the number of its values
    is_http_only: bool
    metavar: str | None  # for --help


def _parameters() -> dict[str, Parameter]:
    hints, parameters = get_type_hints(Search, include_extras=True), {}
    for field in msgspec.structs.fields(Search):
        annotation, meta = get_args(hints[field.name])
        kind = (get_args(annotation) or (annotation,))[0]
        kind = list if kind == Sequence[str] else kind
        flags = meta.extra["flags"]
        parameters[field.name] = Parameter(
            field.name, kind, hints[field.name], field.default, meta.description, *flags
        )
    return parameters


PARAMETERS = _parameters()
OPTIONS = [each for each in PARAMETERS.values() if each.is_option]
_UNANNOTATED = {each.name: each.default for each in OPTIONS if each.annotates}


def without_annotations(search: Search, **changes: Any) -> Search:
    return msgspec.structs.replace(search, **_UNANNOTATED, **changes)


def split_names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()] if text else []
