"""What a tenant may see of an index: the documents of a filter, and some of their fields."""

import re
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple, TypeVar

from msgspec.structs import replace

from searchnode.analysis.languages import SPELLINGS
from searchnode.errors import QueryError, SearchnodeError
from searchnode.index.schema.fields import declared_fields
from searchnode.index.schema.settings import Schema
from searchnode.index.snapshot import Snapshot
from searchnode.native.engine.evaluator import matches_of
from searchnode.native.engine.request import Request, request_for
from searchnode.query.filters import Filter, parse_filters
from searchnode.query.options import Options, complete, options_of, resolved
from searchnode.request import PARAMETERS, Search

Value = TypeVar("Value")


class View(NamedTuple):
    filters: tuple[str, ...] = ()
    fields: tuple[str, ...] | None = None
    hides_matches: bool = False  # Words must not be looked for in the whole document.

    def shows(self, name: str) -> bool:
        return self.fields is None or any(_is_within(name, each) for each in self.fields)

    def visible(self, by_field: Mapping[str, Value]) -> dict[str, Value]:
        return {name: value for name, value in by_field.items() if self.shows(name)}

    def narrowed(self, search: Search) -> Search:
        """It returns no field beyond the view. A Search must go through this to be prepared."""
        if self.fields is None:
            return search
        asked = self.fields if search.fields is None else search.fields
        parts = [own for own in self.fields if any(_is_within(own, name) for name in asked)]
        return replace(search, fields=list(dict.fromkeys([*filter(self.shows, asked), *parts])))

    def searched_fields(self, schema: Schema) -> tuple[str, ...] | None:
        """None if words must be looked for in the whole document, since a visible field that may
        hold text cannot be searched by itself."""
        texts = tuple(filter(self.shows, schema.text_fields))
        others = set(self.fields or ()) - {*texts, *declared_fields(schema), schema.id_field}
        is_possible = not others and 0 < len(texts) <= (PARAMETERS["in_"].limit or 0)
        return texts if self.fields and is_possible else None

    def parsed_filters(self, schema: Schema) -> tuple[Filter, ...]:
        return parse_filters(self.filters, declared_fields(schema), _has_no_term)


def prepare_within(
    view: View, request: Request, snapshot: Snapshot, is_for_merging: bool = False
) -> Request:
    """As `options.prepare`. To the search, a hidden field is one that the index does not have."""
    request.prepare(snapshot, _options(view, request.search, snapshot, is_for_merging))
    return request


def _options(
    view: View, search: Search, snapshot: Snapshot, is_for_merging: bool = False
) -> Options:
    schema = snapshot.catalog.schema
    given = options_of(search, _visible_defaults(view, schema))
    if view.fields is not None:
        _limit_fields(view, search, schema, given)
    options = resolved(given, view.visible(snapshot.declared_fields), _has_no_term, is_for_merging)
    try:
        fixed = view.parsed_filters(schema)
    except QueryError:  # Its message would name hidden fields.
        message = "This key's filter does not fit the fields of this index."
        raise SearchnodeError(message, "forbidden") from None
    options.filters += fixed
    options.summaries = options.summaries and options.summaries._replace(fixed=fixed)
    complete(options, view.visible(snapshot.text_fields), schema)
    options.key += ascii(tuple(view)).encode()
    options.is_reusable, options.hides_lists = False, True
    options.hides_terms = view.fields is not None
    options.may_suggest = partial(_has_word, view, snapshot, given.get("in_"))
    return options


def _visible_defaults(view: View, schema: Schema) -> dict[str, Any]:
    defaults = dict(schema.defaults)
    if view.fields is not None:
        named = options_of(Search(), defaults)
        defaults["in_"] = [name for name in named.get("in_", ()) if view.shows(name)]
        if not view.shows(named.get("distinct", "")):
            defaults.pop("distinct", None)
    return defaults


def _limit_fields(view: View, search: Search, schema: Schema, given: dict[str, Any]) -> None:
    for name in schema.text_fields if "operators" not in given else ():
        if not view.shows(name) and re.search(rf"(?<!\w){re.escape(name)}:", search.q):
            raise SearchnodeError(f"This key may not search the field {name!r}.", "forbidden")
    if "highlight" in given:
        given["highlight"] = tuple(filter(view.shows, given["highlight"]))
    if searched := view.searched_fields(schema):
        given.setdefault("in_", searched)
    elif view.hides_matches and search.q.strip() != "*":
        message = "This key's fields can no longer be searched apart from the others."
        raise SearchnodeError(message, "forbidden")
    given["readable"] = view.fields


def _has_word(
    view: View, snapshot: Snapshot, fields: tuple[str, ...] | None, word: str, may_wait: bool
) -> bool:
    """Whether the view has it, as it is written. A synonym or a stem would not show that."""
    if view.fields is not None and fields is None:
        return False
    schema = snapshot.catalog.schema
    starts = [snapshot.text_fields[name].words for name in fields] if fields else [b""]
    terms: list[Filter] = [["OR", *(start + word.encode() for start in starts)]]
    search = Search(mode="all", prefix=False, typos=False, proximity=False, distinct="")
    if schema.language is not None:
        search = replace(search, q=word, operators=False, in_=fields or ())
        terms = [SPELLINGS + word.encode()]
    request, options = request_for(search), _options(view, search, snapshot)
    options.filters += tuple(terms)
    request.prepare(snapshot, options)
    return bool(matches_of(request, snapshot.reader(may_wait)))


def _is_within(name: str, field: str) -> bool:
    return name == field or name.startswith(f"{field}.")


def _has_no_term(term: bytes) -> bool:
    """What a filter means must not depend on other tenants' values."""
    return False
