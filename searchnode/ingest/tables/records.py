"""CSV and TSV: the rows that hold data, and a document of strings for each."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice, zip_longest

from searchnode.base.spelling import folded
from searchnode.errors import DocumentError, InputError
from searchnode.ingest.source.reading import Reading, Records, find_id_name, record_of
from searchnode.ingest.source.text import Text
from searchnode.ingest.tables.cells import MISSING, NUMBER, WORDS, column_kind, kind_of
from searchnode.ingest.tables.headers import MAX_COMPARED, USUAL_NAMES
from searchnode.ingest.tables.layout import Table
from searchnode.ingest.tables.rows import Row, split_rows

TOTAL = re.compile(r"((grand )?totals?|sum|summe|gesamt)(:.*)?", re.IGNORECASE)
UNIT = re.compile(r"[(\[]?([$€£¥%]|[kmc]?[gm]|m?l|m?s|h|°[CF]|USD|EUR|GBP|pcs|units?)[)\]]?")
FENCE = "```"
# As the clients of databases print them, below the header and below the table.
RULE, ROW_COUNT = re.compile(r"(?=.?.?--)[-=+|: ]+"), re.compile(r"\(\d+ rows?( affected)?\)")


class AnotherTableError(DocumentError):
    def __init__(self) -> None:
        super().__init__("Another table seems to start here. Give each a file of its own.")


def read_table(text: Text, table: Table, reading: Reading) -> tuple[str, Records]:
    """With words for its layout."""
    options = reading.options
    has_header = options.columns is None or options.header_line is not None
    if not table.rows:
        return table.describe(), iter(())
    names = options.columns or _header_names(text, table, reading)
    where = f"the header on line {table.header_line}" if has_header else "no header"
    rows = data_rows(text, table, has_header, reading)
    return f"{table.describe()} and {where}", _documents(text.name, rows, names, reading)


def data_rows(text: Text, table: Table, has_header: bool, reading: Reading) -> Iterator[Row]:
    """Trimmed. Whatever else is not empty is left out with a note."""
    place, names = table.header.place, table.names
    if place:
        advice = "--header-line names the header's line" if has_header else "they are no rows"
        reading.note(f"Left out what stands above line {table.header_line}; {advice}.")
    start = table.header_line + has_header
    body = table.rows[place + has_header :]
    if has_header and body and _are_units(body[0], _numeric(body[1:])):
        start = table.lines[place + 1] + 1
        reading.note(f"Left out line {start - 1}, which holds the columns' units.")
    elif has_header and body and RULE.fullmatch("".join(body[0])):
        start = table.lines[place + 1] + 1
    numeric, follows_gap = _numeric(body[:1]), False
    sums = dict.fromkeys(_numeric(body), 0.0)
    last: Row | None = None
    repeats = 0
    lines = islice(text.lines(), table.first_line - 1, None)
    for line, cells in split_rows(lines, table.delimiter, table.quotes, table.first_line):
        if line < start:
            if line == table.header_line and isinstance(cells, DocumentError):
                raise InputError(f"{text.name}, line {line}: {cells}")
            continue
        if isinstance(cells, list):
            if not any(cells := text.as_they_came(list(map(str.strip, cells)))):
                follows_gap = True
                continue
            if has_header and cells == names and len(names) > 1:
                repeats += 1
                continue
            if follows_gap and has_header and _is_another_header(cells, numeric):
                cells = AnotherTableError()
            follows_gap = False
        if last is not None:
            for number in sums:
                sums[number] += _amount(last[1], number)
            yield last
        last = line, cells
    if last is not None and not _is_footer(last, sums, table, reading):
        yield last
    if repeats:
        reading.note("Left out the rows that repeat the header.")


def _is_another_header(cells: list[str], numeric: list[int]) -> bool:
    """It is all words, with two usual names; or with one, where the table has numbers."""
    if len(cells) < 2 or any(kind_of(cell) != WORDS or cell.lower() in MISSING for cell in cells):
        return False
    return sum(folded(cell) in USUAL_NAMES for cell in cells) > (not numeric)


def _numeric(rows: list[list[str]]) -> list[int]:
    """The places of the columns that hold numbers."""
    columns = zip_longest(*rows[:MAX_COMPARED], fillvalue="")
    return [number for number, column in enumerate(columns) if column_kind(column) == NUMBER]


def _are_units(cells: list[str], numeric: list[int]) -> bool:
    filled = [(number, cell) for number, cell in enumerate(cells) if cell]
    is_sparse = len(filled) < len(cells)
    return is_sparse and all(number in numeric and UNIT.fullmatch(cell) for number, cell in filled)


def _amount(cells: list[str] | DocumentError, number: int) -> float:
    try:
        amount = float(cells[number].replace(",", ".")) if isinstance(cells, list) else 0
    except (ValueError, IndexError):
        return 0
    return amount if math.isfinite(amount) else 0


def _is_footer(row: Row, sums: dict[int, float], table: Table, reading: Reading) -> bool:
    """A company may be called Total too, so such a row is left out only if it adds up."""
    line, cells = row
    if not isinstance(cells, list):
        return False
    if cells == [FENCE] and table.rows[0][0].startswith(FENCE):
        return True
    label, *others = filter(None, cells)
    if ROW_COUNT.fullmatch(label) and not others:
        return True
    if not TOTAL.fullmatch(label) or any(kind_of(cell) != NUMBER for cell in others):
        return False
    for number, total in sums.items():
        if total and math.isclose(_amount(cells, number), total, rel_tol=1e-4):
            reading.note(f"Left out line {line}, which holds the totals.")
            return True
    reading.note(f"Line {line} may hold totals, but was read like any other.")
    return False


def _header_names(text: Text, table: Table, reading: Reading) -> list[str]:
    header, line = table.header, table.header_line
    where = f"{text.name}, line {line}"
    if header.rival is not None:
        first, second = sorted((line, table.lines[header.rival]))
        raise InputError(
            f"{text.name}: Its header may be on line {first} or on line {second}. --header-line "
            "says which; for a table without one, name the columns, as in --columns id,text."
        )
    if header.data is not None:
        raise InputError(
            f"{where}: This looks like data, not a header ({header.data[:40]!r}). Name the "
            "columns, as in --columns id,text, or give the header's line with --header-line."
        )
    has_id = find_id_name(table.names, reading.options.id_field) is not None
    body = table.rows[header.place + 1 :]
    if body and not (table.is_certain or has_id or (header.evidence > 0 and _numeric(body))):
        reading.note(f"Took line {line} for the header. If it is data, give --columns.")
    names = text.as_they_came(table.names)
    for name, count in Counter(filter(None, names)).items():
        if count > 1:
            raise InputError(
                f"{where}: The header has the column {name[:40]!r} {count} times. "
                f"To name the columns anew, give --header-line {line} and --columns."
            )
    return names


def _documents(name: str, rows: Iterator[Row], names: list[str], reading: Reading) -> Records:
    keys = [each or _unused(f"column {place}", names) for place, each in enumerate(names, 1)]
    unnamed = [key for key, each in zip(keys, names, strict=True) if not each]
    width, has_noted_short = len(names), False
    for line, cells in rows:
        if isinstance(cells, AnotherTableError):  # Skipping one row would not do.
            raise InputError(f"{name}, line {line}: {cells}")
        if isinstance(cells, DocumentError):
            yield line, cells
        elif any(cells[width:]) or len(cells) == 1 < width - len(unnamed):
            cause = f"The row has {len(cells)} cell{'s' * (len(cells) > 1)} for {width} columns."
            advice = "Quote a cell that holds the delimiter or a line end."
            yield line, DocumentError(f"{cause} {advice}")
        else:
            if len(cells) < width and any(names[len(cells) :]) and not has_noted_short:
                reading.note(
                    f"Took the missing cells of short rows, first on line {line}, as empty."
                )
                has_noted_short = True
            document = dict(zip(keys, cells + [""] * (width - len(cells)), strict=False))
            for key in unnamed:
                if not document[key]:
                    del document[key]
            yield record_of(line, document)


def _unused(name: str, names: list[str]) -> str:
    while name in names:
        name += "_"
    return name
