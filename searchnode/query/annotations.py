"""Adds snippets and explanations to a page of hits."""

import math
import time
from collections.abc import Callable, Iterator
from typing import Any

import msgspec

from searchnode.errors import QueryError
from searchnode.index.fields import text_weights
from searchnode.index.schema import Schema
from searchnode.index.snapshot import Snapshot
from searchnode.query.extras import Extras
from searchnode.query.plan import Plan
from searchnode.query.planning import make_plan
from searchnode.query.snippets import Highlighter
from searchnode.results import Result


def annotate(
    result: Result,
    snapshot: Snapshot,
    text: str,
    extras: Extras,
    term_scores: Callable[[Plan], list[list[float]]],
    seconds: float | None,
) -> None:
    """With `explain`, the engine has already put what it did into `result.explain`."""
    plan = make_plan(snapshot, text, extras)
    terms = plan.scored_terms()
    if extras.snippets:
        add_snippets(result, snapshot, terms, seconds)
    if result.explain is not None:
        _name_filters(result.explain["lists"], snapshot)
        for hit, scores in zip(result.hits, term_scores(plan), strict=True):
            hit.explain = {term: score for term, score in zip(terms, scores, strict=True) if score}


def add_snippets(
    result: Result, snapshot: Snapshot, terms: list[str], seconds: float | None
) -> None:
    """When the time is up, what is left of the documents goes unmarked."""
    deadline = math.inf if seconds is None else time.monotonic() + seconds
    schema = snapshot.catalog.schema
    require_store(schema)
    highlighter, weights = (
        Highlighter(terms, snapshot.tokenizer.terms, deadline),
        text_weights(schema),
    )
    for hit in result.hits:
        document = msgspec.json.decode(snapshot.find(hit.id.encode()) or b"{}")
        searched = [v for name, v in document.items() if weights.get(name, 1) and v != hit.id]
        hit.snippet = highlighter.snippet(_strings(searched))
    result.partial |= highlighter.was_late


def require_store(schema: Schema) -> None:
    if not schema.store:
        message = "Snippets need stored documents; this index was created with --no-store."
        raise QueryError(message, "no_store")


def _strings(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, list | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _strings(item)


def _name_filters(lists: list[dict[str, Any]], snapshot: Snapshot) -> None:
    fields = snapshot.declared_fields.values()

    def readable(term: bytes) -> str:
        field = next((field for field in fields if term.startswith(field.prefix)), None)
        return term.decode() if field is None else f"{field.name}:{field.label(term)}"

    for each in lists:
        each.update(
            {key: readable(value) for key, value in each.items() if isinstance(value, bytes)}
        )
