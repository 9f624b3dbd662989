"""Adds snippets, highlights and explanations to a page of hits."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any, cast

import msgspec

from searchnode.analysis.languages import STOP_WORDS
from searchnode.errors import QueryError
from searchnode.index.schema.paths import Paths
from searchnode.index.schema.settings import Schema
from searchnode.index.snapshot import Snapshot, paths_of
from searchnode.native.base.budget import Budget
from searchnode.native.engine.engine import Engine
from searchnode.native.engine.evaluator import score_parts, scored_terms
from searchnode.native.engine.request import Request
from searchnode.native.engine.responses import MAX_PAGE_BYTES, page_too_large
from searchnode.query.snippets import Highlighter
from searchnode.results import Hit, Result

# In JSON. With the colon, it is a member's name.
STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"(?:\s*+:)?')
NUMBER = re.compile(rb"-?\d")
STRINGS_AT_ONCE = 1024
TEXT_FIELD = re.compile(rb"=([:^])\d+\1")

_decode, _encode = msgspec.json.Decoder().decode, msgspec.json.Encoder().encode


def annotate(result: Result, request: Request, as_json: bool, engine: Engine) -> None:
    """With `explain`, the engine has already put what it did into `result.explain`."""
    budget, given = request.budget, request.options.given
    if result.explain is not None:
        _explain(result, request, as_json)
    if wants_marks(given):
        kind = _encode([given.get("snippets"), given.get("highlight")])
        if (cached := engine.find_snippets(request, kind)) is not None:
            budget.take(len(cached))
            for hit, marked in zip(result.hits, _decode(cached), strict=True):
                hit.snippet, hit.highlights = marked
        else:
            add_marks(result.hits, request)
            if result.hits and not budget.was_missed:
                marked = [(hit.snippet, hit.highlights) for hit in result.hits]
                engine.keep_snippets(request, kind, _encode(marked))
    result.partial |= budget.was_missed


def wants_marks(given: dict[str, Any]) -> bool:
    return "snippets" in given or "highlight" in given


def add_marks(hits: list[Hit], request: Request) -> None:
    """Snippets come from the fields that were asked for, if any were. Hits that there is no time
    for get empty ones, and no highlights."""
    snapshot, given = cast(Snapshot, request.snapshot), request.options.given
    budget = request.budget
    require_store(snapshot.catalog.schema)
    terms = (TEXT_FIELD.sub(b"", term).decode() for term in (scored_terms(request) if hits else ()))
    highlighter = Highlighter(terms, snapshot.tokenizer, budget)
    paths = paths_of(names) if (names := request.search.fields or given.get("in_")) else None
    size = 0
    for hit in hits:
        hit.snippet = "" if "snippets" in given else None
        hit.highlights = {} if "highlight" in given else None
        if budget.is_overdue():
            continue
        document = msgspec.Raw(snapshot.find(hit.id.encode()) or b"{}")
        with suppress(TimeoutError):
            if hit.snippet is not None:
                hit.snippet = highlighter.snippet(_texts(snapshot, document, hit.id, paths, budget))
                budget.take(len(hit.snippet))
            for name in given.get("highlight", ()) if hit.highlights is not None else ():
                if found := paths_of([name]).select(document, budget.checkpoint):
                    marked = highlighter.highlight(_values(found))
                    cast(dict[str, str], hit.highlights)[name] = marked
                    budget.take(len(marked))
                    if (size := size + len(marked)) > MAX_PAGE_BYTES:
                        raise page_too_large()


def require_store(schema: Schema) -> None:
    if not schema.store:
        message = "Snippets need stored documents; this index was created with --no-store."
        raise QueryError(message, "no_store")


def _explain(result: Result, request: Request, as_json: bool) -> None:
    snapshot, budget = cast(Snapshot, request.snapshot), request.budget
    for each in (result.explain or {})["lists"]:
        each.update({k: _readable(v, snapshot) for k, v in each.items() if isinstance(v, bytes)})
    size, scores = 0, score_parts(request)
    for hit in result.hits:
        hit.explain = {}
        for part, score in () if budget.is_overdue() else next(scores):
            name = _readable(part, snapshot) if isinstance(part, bytes) else part
            hit.explain[name] = hit.explain.get(name, 0) + score
        if as_json:  # As objects they would take several times the memory.
            hit.explain = cast(Any, msgspec.Raw(_encode(hit.explain)))
            budget.take(len(hit.explain))
            if (size := size + len(hit.explain)) > MAX_PAGE_BYTES:
                message = f"The explanations take over {MAX_PAGE_BYTES:,} bytes, the limit."
                raise QueryError(message, "page_too_large")


def _readable(term: bytes, snapshot: Snapshot) -> str:
    if not term.startswith(b"="):
        return term.decode()
    for field in snapshot.declared_fields.values():
        if term.startswith(field.prefix):
            return f"{field.name}:{field.label(term)}"
    for name, text in snapshot.text_fields.items():
        if term.startswith(text.words):
            return f"{name}:{_readable(term.removeprefix(text.words), snapshot)}"
        if term.startswith(text.wholes):
            return f"{name}={term.removeprefix(text.wholes).replace(b'_', b' ').decode()}"
    return term.removeprefix(STOP_WORDS).decode()


def _texts(
    snapshot: Snapshot, document: Any, id: str, paths: Paths | None, budget: Budget
) -> Iterator[str]:
    """The searched strings of a document, without ever making objects of all of it."""
    if paths is not None:
        document = paths.select(document, budget.checkpoint) or {}
    for weight, part in snapshot.weights.parts(document, 1, budget.checkpoint):
        if weight:
            json = part if type(part) is msgspec.Raw else _encode(part)
            if memoryview(json)[0] != ord('"'):
                yield from _strings(json, id)
            elif (text := _decode(json)) != id:
                yield text


def _values(selected: Any) -> Iterator[str]:
    """The strings at the end of one path, or its number."""
    if type(selected) is not msgspec.Raw:
        for each in selected.values() if type(selected) is dict else selected:
            yield from _values(each)
    elif NUMBER.match(json := memoryview(selected)):
        yield bytes(json).decode()
    else:
        yield from _strings(selected, "")


def _strings(json: Any, id: str) -> Iterator[str]:
    matches = STRING.finditer(json)
    while some := [match[0] for match in islice(matches, STRINGS_AT_ONCE)]:
        texts = _decode(b"[%s]" % b",".join([each for each in some if each[-1] != ord(":")]))
        # MongoDB's id is an object around the text.
        yield from () if some[0].startswith(b'"$') and texts == [id] else texts
