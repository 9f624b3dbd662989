"""Adds snippets and explanations to a page of hits."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any, cast

import msgspec

from searchnode.errors import QueryError
from searchnode.index.schema.paths import Paths
from searchnode.index.schema.settings import Schema
from searchnode.index.snapshot import Snapshot, paths_of
from searchnode.native.base.budget import Budget
from searchnode.native.engine.engine import Engine
from searchnode.native.engine.evaluator import scored_terms, term_scores
from searchnode.native.engine.request import Request
from searchnode.native.engine.responses import MAX_PAGE_BYTES
from searchnode.query.snippets import Highlighter
from searchnode.results import Hit, Result

# In JSON. With the colon, it is a member's name.
STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"(?:\s*+:)?')
STRINGS_AT_ONCE = 1024

_decode, _encode = msgspec.json.Decoder().decode, msgspec.json.Encoder().encode


def annotate(result: Result, request: Request, as_json: bool, engine: Engine) -> None:
    """With `explain`, the engine has already put what it did into `result.explain`."""
    search, budget, text = request.search, request.budget, str.__str__(request.search.q)
    snapshot = cast(Snapshot, request.snapshot)
    if result.explain is not None:
        _name_filters(result.explain["lists"], snapshot)
        _add_scores(result.hits, term_scores(snapshot, text, request.documents), budget, as_json)
    if search.snippets and (cached := engine.find_snippets(request)) is not None:
        budget.take(len(cached))
        for hit, snippet in zip(result.hits, _decode(cached), strict=True):
            hit.snippet = snippet
    elif search.snippets:
        add_snippets(result.hits, snapshot, text, search.fields, budget)
        if result.hits and not budget.was_missed:
            engine.keep_snippets(request, _encode([hit.snippet for hit in result.hits]))
    result.partial |= budget.was_missed


def add_snippets(
    hits: list[Hit],
    snapshot: Snapshot,
    text: str,
    fields: Sequence[str] | None,
    budget: Budget,
) -> None:
    """From the fields that were asked for, if any were. Hits that there is no time for get ""."""
    require_store(snapshot.catalog.schema)
    highlighter = Highlighter(scored_terms(snapshot, text), snapshot.tokenizer.terms, budget)
    paths = paths_of(fields) if fields else None
    for hit in hits:
        hit.snippet = ""
        if not budget.is_overdue():
            with suppress(TimeoutError):
                hit.snippet = highlighter.snippet(_texts(snapshot, hit.id, paths, budget))
            budget.take(len(hit.snippet))


def require_store(schema: Schema) -> None:
    if not schema.store:
        message = "Snippets need stored documents; this index was created with --no-store."
        raise QueryError(message, "no_store")


def _add_scores(
    hits: list[Hit], scores: Iterator[dict[str, float]], budget: Budget, as_json: bool
) -> None:
    size = 0
    for hit in hits:
        hit.explain = {} if budget.is_overdue() else next(scores)
        if as_json:  # As objects they would take several times the memory.
            hit.explain = cast(Any, msgspec.Raw(_encode(hit.explain)))
            budget.take(len(hit.explain))
            if (size := size + len(hit.explain)) > MAX_PAGE_BYTES:
                message = f"The explanations take over {MAX_PAGE_BYTES:,} bytes, the limit."
                raise QueryError(message, "page_too_large")


def _texts(snapshot: Snapshot, id: str, paths: Paths | None, budget: Budget) -> Iterator[str]:
    """The searched strings of a document, without ever making objects of all of it."""
    document: Any = msgspec.Raw(snapshot.find(id.encode()) or b"{}")
    if paths is not None:
        document = paths.select(document, budget.checkpoint) or {}
    for weight, part in snapshot.weights.parts(document, 1, budget.checkpoint):
        if weight:
            json = part if type(part) is msgspec.Raw else _encode(part)
            if memoryview(json)[0] != ord('"'):
                yield from _strings(json, id)
            elif (text := _decode(json)) != id:
                yield text


def _strings(json: Any, id: str) -> Iterator[str]:
    matches = STRING.finditer(json)
    while some := [match[0] for match in islice(matches, STRINGS_AT_ONCE)]:
        texts = _decode(b"[%s]" % b",".join([each for each in some if each[-1] != ord(":")]))
        # MongoDB's id is an object around the text.
        yield from () if some[0].startswith(b'"$') and texts == [id] else texts


def _name_filters(lists: list[dict[str, Any]], snapshot: Snapshot) -> None:
    fields = {field.prefix: field for field in snapshot.declared_fields.values()}

    def readable(term: bytes) -> str:
        field = fields.get(term[: term.find(b"=", 1) + 1])
        return term.decode() if field is None else f"{field.name}:{field.label(term)}"

    for each in lists:
        each.update(
            {key: readable(value) for key, value in each.items() if isinstance(value, bytes)}
        )
