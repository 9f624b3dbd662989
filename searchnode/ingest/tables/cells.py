"""What a cell of a table looks like, and what a column of them does."""

import re
from collections import Counter
from collections.abc import Sequence

NUMBER, DATE, LINK, CODE, PROSE, WORDS = "number", "date", "link", "code", "prose", "words"
KINDS = {
    DATE: re.compile(
        r"\[?(\d{1,4}([-/.])(\d\d?|[A-Za-z]{3})\2\d{1,4}|\d\d? [A-Za-z]{3,9},? \d{4}"
        r"|[A-Za-z]{3,9} \d\d?, \d{4}|\d{4}-\d\d)([ T:]\d\d?:\d\d.{0,20})?|\d\d?:\d\d(:\d\d)?"
    ),
    NUMBER: re.compile(r"[-+]?[$€£¥]? ?[.,]?\d[\d.,'\xa0\u202f]*+([eE][-+]?\d+)? ?[$€£¥%]?"),
    LINK: re.compile(r"[a-z]+://\S+|[\w.+-]+@[\w-]+\.[\w.-]+"),
    # Such as D12, MED-10 or a hash.
    CODE: re.compile(r"(?=[^\s\d]*+\d)[A-Za-z\d][\w.:#-]*+", re.ASCII),
    PROSE: re.compile(r"\S+ .*\w[.!]", re.DOTALL),
}
LONGEST_NAME = 80
# In any case, where a number or a date should be.
MISSING = {"n/a", "na", "n.a.", "#n/a", "nan", "nat", "null", "none", "\\n", "?"}
MISSING |= {"-", "--", "\u2013", "\u2014"}


def kind_of(cell: str) -> str:
    if len(cell) > LONGEST_NAME:
        return LINK if KINDS[LINK].fullmatch(cell[:LONGEST_NAME]) else PROSE
    return next((kind for kind, pattern in KINDS.items() if pattern.fullmatch(cell)), WORDS)


def column_kind(cells: Sequence[str]) -> str | None:
    """That of most of its values, or else WORDS. None if it has no value."""
    kinds = Counter(kind_of(cell) for cell in cells if cell and cell[:9].lower() not in MISSING)
    if not kinds:
        return None
    ((kind, count),) = kinds.most_common(1)
    return kind if count > 0.7 * kinds.total() else WORDS


def shape_of(cell: str) -> str:
    """The same for TX and NV, and for A1 and B22."""
    return re.sub(r"\d+", "9", re.sub("[A-Z]", "A", re.sub("[a-z]", "a", cell[:LONGEST_NAME])))
