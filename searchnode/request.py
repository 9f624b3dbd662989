"""The one declaration of a search's parameters.

`Node.search`, the HTTP routes, OpenAPI, `searchnode search`, query logs and the key of the result
cache all follow from `Search`. To add a parameter, add a field to it.
"""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, NamedTuple, get_args, get_type_hints

import msgspec

from searchnode.errors import SettingError

MODES = ("all", "any", "instant")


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
    usual: Any = None,
    may_default: bool = False,
    **constraints: Any,
) -> msgspec.Meta:
    """See `Parameter`. The constraints are msgspec's, such as `ge=0`."""
    is_in_key = changes_answer and not annotates
    flags = is_option, is_in_key, annotates, has_commas, limit, is_http_only, metavar, may_default
    extra = {"flags": flags, "usual": usual}
    return msgspec.Meta(description=description, extra=extra, **constraints)


def switch(description: str, usual: bool = False) -> msgspec.Meta:
    """For one that is None unless it is given, so that a mode or an index can set it."""
    return about(description, usual=usual, may_default=True)


class Search(msgspec.Struct, forbid_unknown_fields=True, omit_defaults=True, gc=False):
    """A search. `offset + k` may be up to 10,000."""

    q: Annotated[str, about('Words, "a phrase", -word and a OR b; * is all.', is_option=False)] = (
        "*"
    )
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
    mode: Annotated[
        str | None,
        about(
            "all: every word must match. any: ranked OR. instant: for a search box.",
            is_option=False,
            usual="all",
            may_default=True,
        ),
    ] = None
    snippets: Annotated[bool, about("Adds a passage to each hit.", annotates=True)] = False
    filter: Annotated[
        Sequence[str] | str | None,
        # The query tree has the filters, and is in the key already.
        about(
            "Each must hold: lang:en OR lang:de, year:1990..1999.",
            changes_answer=False,
            limit=64,
            metavar="FIELD:VALUE",
        ),
    ] = None
    facets: Annotated[
        Sequence[str] | str | None, about("Fields to count by.", has_commas=True, limit=16)
    ] = None
    sort: Annotated[
        Sequence[str] | str | None,
        about("Fields or _score; -year descends.", has_commas=True, limit=8),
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
    prefix: Annotated[bool | None, switch("The last word may be the start of one.")] = None
    typos: Annotated[bool | None, switch("Words may be misspelt.")] = None
    proximity: Annotated[bool | None, switch("Close words and whole fields rank higher.")] = None
    in_: Annotated[
        Sequence[str] | str | None,
        about("The text fields to search.", has_commas=True, limit=8, may_default=True),
    ] = msgspec.field(default=None, name="in")
    operators: Annotated[bool | None, switch("False makes q plain words.", usual=True)] = None
    own_filter: Annotated[
        bool | None, switch("False counts a field without the filters on it.", usual=True)
    ] = None
    stats: Annotated[
        Sequence[str] | str | None, about("Numbers or dates to sum up.", has_commas=True, limit=16)
    ] = None
    ranges: Annotated[
        Sequence[str] | str | None,
        about("Buckets to count by: price:0,10,50.", limit=16, metavar="FIELD:A,B"),
    ] = None
    distinct: Annotated[
        str | None, about("One hit for each value of it.", metavar="FIELD", may_default=True)
    ] = None
    highlight: Annotated[
        Sequence[str] | str | None,
        about("Fields to return with marks.", annotates=True, has_commas=True, limit=16),
    ] = None


class Parameter(NamedTuple):
    name: str
    public_name: str  # outside Python
    kind: type  # bool, int, float, str, or list for several texts
    annotation: Any  # with its constraints
    default: Any
    usual: Any  # what it means when it is left out
    description: str
    # An option that is set sends the search through query/options.py. The engine itself reads the
    # other parameters, or has no use for them.
    is_option: bool
    changes_answer: bool  # If so, an option is part of the result cache's key.
    annotates: bool  # It only adds to the hits.
    has_commas: bool  # One text may hold several of its values.
    limit: int | None  # on the number of its values
    is_http_only: bool
    metavar: str | None  # for --help
    may_default: bool  # An index's settings may give it a value.


def _parameters() -> dict[str, Parameter]:
    hints, parameters = get_type_hints(Search, include_extras=True), {}
    for field in msgspec.structs.fields(Search):
        annotation, meta = get_args(hints[field.name])
        kind = (get_args(annotation) or (annotation,))[0]
        kind = list if kind == Sequence[str] else kind
        usual = field.default if meta.extra["usual"] is None else meta.extra["usual"]
        facts = kind, hints[field.name], field.default, usual, meta.description
        parameters[field.name] = Parameter(
            field.name, field.encode_name, *facts, *meta.extra["flags"]
        )
    return parameters


PARAMETERS = _parameters()
OPTIONS = [each for each in PARAMETERS.values() if each.is_option]
_UNANNOTATED = {each.name: each.default for each in OPTIONS if each.annotates}


def without_annotations(search: Search, **changes: Any) -> Search:
    return msgspec.structs.replace(search, **_UNANNOTATED, **changes)


def checked_defaults(given: Any) -> dict[str, Any]:
    """An index's values for parameters that a search leaves out."""
    allowed = {each.public_name: each for each in PARAMETERS.values() if each.may_default}
    if not isinstance(given, Mapping):
        raise SettingError("defaults must be a dict, such as {'mode': 'instant'}.")
    defaults = {}
    for name, value in given.items():
        if (parameter := allowed.get(str(name).removesuffix("_"))) is None:
            raise SettingError(f"{str(name)[:40]!r} has no default; {', '.join(allowed)} have.")
        try:
            defaults[parameter.name] = msgspec.convert(value, parameter.annotation, strict=False)
        except msgspec.ValidationError as error:
            raise SettingError(f"The default of {name} is {str(value)[:40]!r}. {error}.") from None
    if defaults.get("mode", "all") not in MODES:
        raise SettingError(f"The default of mode must be one of {', '.join(MODES)}.")
    return {name: value for name, value in defaults.items() if value is not None}


def split_names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()] if text else []
