"""A table's delimiter, quoting and header. Each delimiter is tried on the whole sample."""

import re
from collections import Counter
from typing import NamedTuple

from searchnode.base.spelling import folded
from searchnode.errors import InputError
from searchnode.ingest.source.reading import Reading, find_id_name
from searchnode.ingest.source.text import Text
from searchnode.ingest.tables.cells import NUMBER, column_kind
from searchnode.ingest.tables.headers import CERTAIN, USUAL_NAMES, Cells, Header, find_header
from searchnode.ingest.tables.rows import BadQuoteError, are_tab_cells_quoted, split_rows

# Of two that fit alike, the first is less likely to be in a text by chance.
DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
# Excel's way to name the delimiter.
DECLARATION = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)
# One of these in a cell suggests that it is really several. In prose a space follows a comma.
SEPARATOR = re.compile(r"\t|[;|](?! )|(?<!\d),(?! )|,(?![ \d])")
TIGHT_DELIMITER = re.compile(rb"\t|[;|]\S|,(?!\s|\d{3}\b[ ,.][ \da-z])")
SAMPLE_ROWS = 300
LEAST_FIT = 0.5


class AmbiguousError(InputError):
    pass


class Table(NamedTuple):
    delimiter: str
    quotes: bool | None
    first_line: int  # after any declaration
    lines: list[int]  # of the sample's rows that are not empty
    rows: list[Cells]  # trimmed
    header: Header
    fit: float  # about the share of the rows that agree on their number of cells, if over one
    is_prose: bool  # A space follows each delimiter.

    @property
    def names(self) -> Cells:
        return self.rows[self.header.place] if self.rows else []

    @property
    def header_line(self) -> int:
        return self.lines[self.header.place] if self.rows else self.first_line

    @property
    def is_certain(self) -> bool:
        return self.header.evidence >= CERTAIN and self.header.rival is None

    def describe(self) -> str:
        between = DELIMITERS.get(self.delimiter, repr(self.delimiter))
        if max(map(len, self.rows), default=0) < 2:
            return "a table of one column"
        return f"a table with {between}" + ", in which quotes are text" * (self.quotes is False)


def may_be_table(text: Text, reading: Reading) -> bool:
    """Spares prose the trial of each delimiter, which takes a millisecond a file.

    In a table, some delimiter stands without a space after it, or some first line has a usual name.
    """
    if TIGHT_DELIMITER.search(text.sample):
        return True
    cells = re.split("[,;|\n]", "".join(text.sample_lines[:5])[:1000])
    names = USUAL_NAMES.union(map(folded, (*reading.names, reading.options.id_field or "id")))
    return not names.isdisjoint(map(folded, cells))


def find_table(text: Text, reading: Reading, likely: str = ",") -> Table:
    """If no delimiter fits, the table has one column, and the `likely` one."""
    lines, first_line, given = text.sample_lines, 1, reading.options.delimiter
    if lines and (declared := DECLARATION.fullmatch(lines[0][:40])):
        given, lines, first_line = given or declared[1], lines[1:], 2

    def table_with(delimiter: str) -> Table:
        return _table(lines, first_line, text.is_sampled_whole, delimiter, reading)

    if given:
        return table_with(given)
    present = [each for each in DELIMITERS if each.encode() in text.sample]
    tables = [table for table in map(table_with, present) if table.fit >= LEAST_FIT]
    if not tables:
        return table_with(likely)
    best, *others = sorted(tables, key=lambda table: -_merit(table, likely))
    if others and _merit(others[0], likely) == _merit(best, likely) and best.delimiter != "\t":
        either = " or ".join(repr(table.delimiter) for table in (best, others[0]))
        message = f"{text.name}: Its cells may be separated by {either}. --delimiter says which."
        raise AmbiguousError(message)
    return best


def _table(
    lines: list[str], first_line: int, is_whole: bool, delimiter: str, reading: Reading
) -> Table:
    options = reading.options
    quotes = options.quotes
    if quotes is None:
        quotes = are_tab_cells_quoted(lines) if delimiter == "\t" else True
    numbers, rows, gaps, malformed = [], list[Cells](), set(), 0
    for line, cells in split_rows(lines, delimiter, quotes, first_line):
        if isinstance(cells, BadQuoteError):
            if cells.is_unclosed and not is_whole:  # The sample ends within it.
                break
            cells, malformed = cells.line.split(delimiter), malformed + 1
        assert isinstance(cells, list)
        if line < (options.header_line or 0):
            continue
        if any(cells := [cell.strip() for cell in cells]):
            numbers.append(line)
            rows.append(cells)
        else:
            gaps.add(len(rows))
        if len(rows) == SAMPLE_ROWS:
            break
    if not rows:
        return Table(delimiter, quotes, first_line, [], [], Header(0, 0), 0, False)
    if _has_row_names(lines, rows, options.id_field):
        rows[0].insert(0, "")
    header = Header(0, CERTAIN if options.header_line else 0)
    if not (options.header_line or options.columns):
        header = find_header(rows, gaps, [*reading.names, options.id_field or "id"])
    fit = _fit(rows, header.place, options.columns) * (1 - malformed / (len(rows) + malformed))
    text = "".join(lines[:SAMPLE_ROWS])
    is_prose = delimiter != "\t" and text.count(f"{delimiter} ") > text.count(delimiter) / 2
    return Table(delimiter, quotes, first_line, numbers, rows, header, fit, is_prose)


def _has_row_names(lines: list[str], rows: list[Cells], id_field: str | None) -> bool:
    """R's write.table quotes them, and gives them no place in the header."""
    return (
        len(rows) > 1
        and all(len(row) == len(rows[0]) + 1 for row in rows[1:])
        and all(line.startswith('"') for line in lines[:2])
        and column_kind([row[0] for row in rows[1:]]) == NUMBER
        and find_id_name(rows[0], id_field) is None
    )


def _fit(rows: list[Cells], start: int, columns: list[str] | None) -> float:
    """A title counts half, and so does a short row, or one that fits all but the header."""
    width = len(columns or rows[start])
    usual = Counter(map(len, rows[start:])).most_common(1)[0][0]
    if width < 2:
        return 0
    weights = (
        1 if len(row) == width else 0.5 if 1 < len(row) < width or len(row) == usual > 1 else 0
        for row in rows[start:]
    )
    return (sum(weights) + start / 2) / len(rows)


def _merit(table: Table, likely: str) -> float:
    cells = [cell for row in table.rows for cell in row if cell]
    whole = sum(SEPARATOR.search(cell) is None for cell in cells) / len(cells)
    names = table.names
    # The other delimiter is often in the text of cells, but seldom in a name.
    has_whole_names = not any(each in name for name in names for each in DELIMITERS)
    evidence = 0 if table.header.data else min(max(table.header.evidence, 0), 4)
    merit = table.fit + whole / 4 + has_whole_names * (0.25 + evidence / 10) - table.is_prose / 4
    return round(merit + 0.1 * (table.delimiter == "\t") * (1 + (likely == "\t")), 6)
