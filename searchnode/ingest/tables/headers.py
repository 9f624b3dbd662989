"""Which row of a table is its header. Each cell is weighed against the column below it."""

import re
from collections import Counter
from collections.abc import Collection
from functools import partial
from typing import NamedTuple

from searchnode.base.spelling import folded
from searchnode.ingest.source.reading import ID_NAMES
from searchnode.ingest.tables.cells import (
    CODE,
    DATE,
    MISSING,
    NUMBER,
    WORDS,
    column_kind,
    kind_of,
    shape_of,
)

# So many rows may stand above the header; and so many below one are compared with it.
MAX_ABOVE, MAX_COMPARED = 30, 50
MAX_COLUMNS = 100
# A name that we know counts 2, and a word over numbers or the like 1. So this takes two signs.
CERTAIN = 3
USUAL_NAMES = frozenset(
    """
    abstract address age amount answer artist author body brand categories category city class
    clicks code color colour comment company content contents cost count country created currency
    date description email file filename first firstname frequency genre hits impressions item key
    keyword keywords kind label lang language lastname link location message name note notes number
    path phone price product q qid quantity queries query question rank rating region review score
    search searches searchterm searchterms session size sku source state status subject summary tag
    tags term text time timestamp title topic total type updated url user userid value word
    year
    """.split()  # noqa: SIM905
) | frozenset(map(folded, ID_NAMES))
IDENTIFIER = re.compile(r"[a-z]+(_[a-z]+)+|[a-z]+([A-Z][a-z]+)+")
YEAR = re.compile(r"(19|20)\d\d")
# What an export says about itself, in a row above the table.
LABEL = re.compile(
    r"#.*|.*:|report|source"
    r"|(export(ed)?|generated|created|downloaded|updated|printed)( (at|on|by))?",
    re.IGNORECASE,
)

Cells = list[str]


class Header(NamedTuple):
    place: int  # among the rows; without a header, that of the first row of data
    evidence: int
    data: str | None = None  # a cell for which the row is no header
    rival: int | None = None  # the place of a row that may as well be the header


class _Weight(NamedTuple):
    evidence: int
    data: str | None
    is_complete: bool  # Every column that has values has a name.


def find_header(rows: list[Cells], gaps: set[int], expected: Collection[str]) -> Header:
    """`gaps` are the places of the rows that follow an empty one."""
    known = USUAL_NAMES.union(map(folded, expected))
    later = rows[len(rows) // 2 :]
    filled, width = (Counter(map(size, later)).most_common(1)[0][0] for size in (_filled, len))
    last, start = min(len(rows) - 1, MAX_ABOVE), 0
    while start < last and _is_title(rows[start]) and (filled > 1 or len(rows[start]) < width):
        start += 1
    weights = {place: _weigh(rows, place, known) for place in range(start, max(last, start + 1))}
    best = max(weights, key=lambda place: (not weights[place].data, weights[place].evidence))
    first, other = weights[start], weights[best]
    if best > start and not other.data and other.is_complete and other.evidence > first.evidence:
        if _is_preamble(rows, weights, best, best in gaps):
            start, first = best, other
        elif other.evidence >= CERTAIN and first.evidence <= 0:
            return Header(start, first.evidence, first.data, best)
    may_be_one_column = _may_be_one_column(rows, start, gaps, first.evidence, known)
    return Header(start, first.evidence, first.data, 0 if may_be_one_column else None)


def _may_be_one_column(
    rows: list[Cells], place: int, gaps: set[int], evidence: int, known: frozenset[str]
) -> bool:
    """What looks like a title may be the header of one column, whose cells are not quoted."""
    title = rows[0][0]
    if not place or place in gaps or len(rows[0]) > 1 or LABEL.fullmatch(title[:80]):
        return False
    is_name = folded(title) in known or (title.isidentifier() and title.islower())
    is_weak = evidence <= 0 and (len(rows[place]) == 2 or place > 1)
    has_rows = any(cells != rows[place] for cells in rows[place:])
    return is_name or is_weak or not (has_rows or evidence >= CERTAIN)


def _filled(cells: Cells) -> int:
    return sum(map(bool, cells))


def _is_title(cells: Cells) -> bool:
    return _filled(cells) == 1 and bool(cells[0])


def _is_preamble(rows: list[Cells], weights: dict[int, _Weight], place: int, has_gap: bool) -> bool:
    """Whether the rows above a likely header are titles and remarks, and none of them data."""
    header, evidence = rows[place], weights[place].evidence

    def is_remark(cells: Cells, weight: _Weight) -> bool:
        if LABEL.fullmatch(cells[0][:80]) and evidence > 0:
            return True
        is_sparse = 2 * _filled(cells) <= _filled(header) and evidence > 0
        is_narrow = len(cells) < len(header) and weight.evidence <= 0
        is_set_apart = evidence >= CERTAIN or (has_gap and evidence > 0)
        return not weight.is_complete and (is_sparse or is_narrow or is_set_apart)

    above = [(rows[each], weight) for each, weight in weights.items() if each < place]
    if has_gap and len(above) == 1 and above[0][1].evidence <= 0 < evidence:
        return True
    return all(is_remark(*each) for each in above)


def _weigh(rows: list[Cells], place: int, known: frozenset[str]) -> _Weight:
    row = rows[place]
    below = [cells for cells in rows[place + 1 : place + 1 + MAX_COMPARED] if cells != row]
    width = Counter(map(len, below)).most_common(1)[0][0] if below else 0
    if _is_made_up(row, below):
        return _Weight(CERTAIN, None, True)
    evidence, data, sure_data, is_complete = 0, None, None, True
    for number in range(min(max(len(row), width), MAX_COLUMNS)):
        column = [cells[number] for cells in below if number < len(cells) and cells[number]]
        if number < len(row) and (cell := row[number]):
            weight = _weigh_cell(cell, column, known)
            evidence += weight
            data = data or (cell if weight < 0 else None)
            sure_data = sure_data or (cell if weight < -1 else None)
        elif number == 0:  # pandas and R leave the column of row numbers without a name.
            evidence += column_kind(column) == NUMBER
        elif column:
            evidence, is_complete = evidence - 1, False
    is_header = evidence >= CERTAIN or (evidence > 0 and not sure_data)
    return _Weight(evidence, None if is_header else sure_data or data, is_complete)


def _is_made_up(row: Cells, below: list[Cells]) -> bool:
    """R's V1, V2; or pandas' 0, 1, after the empty name of its row numbers."""
    if row[:1] == [""] and below[:1] and below[0][0] == "0":
        return row[1:] == list(map(str, range(len(row) - 1)))
    names, stem = row[not row[0] :], row[-1].rstrip("0123456789")
    is_series = len(names) > 1 and names == [f"{stem}{n + 1}" for n in range(len(names))]
    goes_on = any(cell.rstrip("0123456789") == stem for cells in below for cell in cells)
    return stem.isalpha() and is_series and not goes_on


def _weigh_cell(cell: str, column: list[str], known: frozenset[str]) -> int:
    kind, below = kind_of(cell), column_kind(column)
    if kind == WORDS:
        # Such as the state ID above TX and NV.
        is_alike = cell.isupper() and {shape_of(each) for each in column} == {shape_of(cell)}
        if folded(cell) in known and not is_alike:
            return 2
        is_next = len(cell) == 1 and column[:1] == [chr(min(ord(cell) + 1, 0x10FFFF))]
        if cell in column or (cell.lower() in MISSING and below != WORDS):
            return -2
        if is_next:
            return -1
        is_name = IDENTIFIER.fullmatch(cell) and not any(map(IDENTIFIER.fullmatch, column))
        return int(below not in (None, WORDS) or bool(is_name))
    if kind == CODE:
        return 2 if folded(cell) in known else _weigh_code(cell, column, below)
    if below is not None and YEAR.fullmatch(cell) and not any(map(YEAR.fullmatch, column)):
        return 0
    if kind == DATE and below == NUMBER:  # A column for each day or month.
        return 0
    return -2 if kind == below or (kind not in (NUMBER, DATE) and below is None) else -1


def _weigh_code(cell: str, column: list[str], below: str | None) -> int:
    """`col1` and `Q3` are names, unless the column goes on in the same way."""
    shape = shape_of if cell.isupper() else partial(re.compile(r"\d+").sub, "9")
    alike = sum(shape(each[:100]) == shape(cell) for each in column)
    is_hash = sum(map(str.isdigit, cell)) > 4
    if 2 * alike > len(column) or (is_hash and below in (CODE, None)):
        return -2
    return int(below not in (None, WORDS, CODE))
