"""Makes hits of stored documents."""

cimport cython

from searchnode.native.base.buffer cimport slice_of
from searchnode.native.documents.selection cimport selected

from functools import partial
from typing import Any

import msgspec

from searchnode.errors import QueryError
from searchnode.results import Hit


MAX_PAGE_BYTES = 256 << 20  # of the stored documents on one page, and of their highlights

cdef object as_is = msgspec.Raw, new_hit = Hit
cdef object decode = msgspec.json.Decoder(dict[str, Any]).decode


def page_too_large():
    message = f"The documents of this page take over {MAX_PAGE_BYTES:,} bytes, the limit."
    return QueryError(message, "page_too_large")


cdef Page page_for(snapshot, names, bint as_json, Budget budget):
    cdef Page page = Page.__new__(Page)
    page.budget, page.as_json, page.has_fields = budget, as_json, names is None or len(names)
    if names:
        page.paths, page.pace = snapshot.paths_of(names), Pace(budget)
    return page


@cython.final
cdef class Page:
    cdef int add_marks(self, snapshot, dict given, list terms) except -1:
        """Snippets come from the fields that were asked for, if any were."""
        new_spans = partial(snapshot.spans, self.budget)
        self.highlighter = Highlighter(terms, snapshot.tokenizer, self.budget, new_spans)
        self.has_snippets, self.weights = "snippets" in given, snapshot.weights
        self.snippet_paths = self.paths
        if self.paths is None and (names := given.get("in_", given.get("readable"))) is not None:
            self.snippet_paths = snapshot.paths_of(names)
        if "highlight" in given:
            self.highlight_paths = {name: snapshot.paths_of([name]) for name in given["highlight"]}
        return 0

    cpdef hit(self, str id, float score, bytes json):
        cdef bytes fields = json if self.has_fields else None
        if fields is not None and self.paths is not None:
            try:
                fields = selected(slice_of(json), self.paths, self.pace)
            except TimeoutError:
                return None
        if self.as_json:
            self.budget.take(len(id) + len(fields or b""))
        hit = new_hit(
            id, score, {} if fields is None else as_is(fields) if self.as_json else decode(fields)
        )
        if self.highlighter is not None:
            try:
                self.mark(hit, id.encode(), json)
            except TimeoutError:
                pass  # The budget knows.
        return hit

    cdef int mark(self, hit, bytes id, bytes json) except -1:
        """A hit that there is no time for gets an empty snippet, and no highlights."""
        if self.has_snippets:
            hit.snippet = ""
        if self.highlight_paths is not None:
            hit.highlights = {}
        if json is None or self.budget.is_overdue():
            return 0
        cdef bytes part = json if self.has_snippets else None
        if part is not None and self.snippet_paths is not None:
            part = selected(slice_of(json), self.snippet_paths, self.highlighter.pace)
        if part is not None:
            hit.snippet = html = self.highlighter.snippet(slice_of(part), self.weights, id)
            self.budget.take(len(html))
        for name in self.highlight_paths or ():
            html = self.highlighter.highlight(slice_of(json), self.highlight_paths[name])
            if html is not None:
                hit.highlights[name] = html
                self.budget.take(len(html))
                self.highlight_bytes += len(html)
                if self.highlight_bytes > MAX_PAGE_BYTES:
                    raise page_too_large()
        return 0
