"""Adds explanations to a page of hits."""

from typing import Any, cast

import msgspec

from searchnode.analysis.languages import STOP_WORDS
from searchnode.errors import QueryError
from searchnode.index.snapshot import Snapshot
from searchnode.native.engine.evaluator import score_parts
from searchnode.native.engine.page import MAX_PAGE_BYTES
from searchnode.native.engine.request import Request
from searchnode.results import Result

_encode = msgspec.json.Encoder().encode


def explain(result: Result, request: Request, as_json: bool) -> None:
    """The engine has already put what it did into `result.explain`."""
    snapshot, budget = cast(Snapshot, request.snapshot), request.budget
    if request.options.hides_lists:
        result.explain = {"cache": None, "blocks_read": 0, "postings_decoded": 0, "lists": []}
    for each in (result.explain or {})["lists"]:
        each.update({k: _readable(v, snapshot) for k, v in each.items() if isinstance(v, bytes)})
    size, scores, hides_terms = 0, score_parts(request), request.options.hides_terms
    for hit in result.hits:
        hit.explain = {}
        for part, score in () if budget.is_overdue() or hides_terms else next(scores):
            name = _readable(part, snapshot) if isinstance(part, bytes) else part
            hit.explain[name] = hit.explain.get(name, 0) + score
        if as_json:  # As objects they would take several times the memory.
            hit.explain = cast(Any, msgspec.Raw(_encode(hit.explain)))
            budget.take(len(hit.explain))
            if (size := size + len(hit.explain)) > MAX_PAGE_BYTES:
                message = f"The explanations take over {MAX_PAGE_BYTES:,} bytes, the limit."
                raise QueryError(message, "page_too_large")
    result.partial |= budget.was_missed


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
