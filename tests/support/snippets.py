"""The plain twins of snippets and of selecting fields."""

import re
from collections import Counter
from html import escape

from searchnode.analysis.marks import Spans
from searchnode.native.base.budget import Budget

LENGTH = 200
ELLIPSIS = "\u2026"
SPACE = re.compile(r"\s+")


def selected(value, paths):
    if type(value) is list:
        return list(filter(None, (selected(item, paths) for item in value))) or None
    kept = {}
    for name, member in value.items() if type(value) is dict else ():
        if name in paths.numbers:
            kept[name] = member
        elif name in paths.rests and (part := selected(member, paths.child(name))):
            kept[name] = part
    return {name: kept[name] for name in sorted(kept, key=paths.number_of)} or None


def highlight(terms, tokenizer, texts):
    spans = Spans(tokenizer, Budget(), terms)
    return ", ".join(_marked(text, list(spans(text)), 0, len(text)) for text in texts)


def snippet(terms, tokenizer, texts):
    spans, choices = Spans(tokenizer, Budget(), terms), []
    for text in texts:
        marks = list(spans(text))
        distinct, passage = _best_passage(marks)
        choices.append((distinct, len(text), text, marks, passage))
    return _render(*max(choices, key=lambda each: each[:2])[2:]) if choices else ""


def _best_passage(marks):
    """Its number of distinct terms, and from where to where its marks reach."""
    best, passage, first = (0, 0), (0, 0), 0
    within = Counter()
    for last, mark in enumerate(marks):
        within[mark.term] += 1
        while first < last and mark.end - marks[first].start > LENGTH:
            within[marks[first].term] -= 1
            if not within[marks[first].term]:
                del within[marks[first].term]
            first += 1
        if (len(within), last - first) > best:
            best, passage = (len(within), last - first), (marks[first].start, mark.end)
    return best[0], passage


def _render(text, marks, passage):
    spare = max(LENGTH - (passage[1] - passage[0]), 0)
    start = max(min(passage[0] - spare // 3, len(text) - LENGTH, passage[0]), 0)
    end = min(max(start + LENGTH, passage[1]), len(text))
    if start and (gap := SPACE.search(text, start - 1, passage[0])):
        start = gap.end()
    if end < len(text) and (gaps := list(SPACE.finditer(text, passage[1], end + 1))):
        end = gaps[-1].start()
    html = ELLIPSIS * (start > 0) + _marked(text, marks, start, end) + ELLIPSIS * (end < len(text))
    return SPACE.sub(" ", html).strip()


def _marked(text, marks, start, end):
    pieces, done = [], start
    for mark in marks:
        if mark.start < start or mark.end > end or mark.end <= done:
            continue
        if mark.start <= done and pieces[-1:] == ["</mark>"]:
            pieces[-1:] = [escape(text[done : mark.end]), "</mark>"]
        else:
            before, marked = text[done : mark.start], text[mark.start : mark.end]
            pieces += [escape(before), "<mark>", escape(marked), "</mark>"]
        done = mark.end
    return "".join(pieces) + escape(text[done:end])
