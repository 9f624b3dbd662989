"""CSV and TSV: finds the delimiter and the header, and makes each row a document of strings."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, dropwhile, islice
from typing import IO

from searchnode.errors import DocumentError, InputError
from searchnode.files import lines_of
from searchnode.ingest.reading import Reading, Records, decode, find_id_name, record_of
from searchnode.ingest.rows import Row, split_rows

DELIMITERS = ",\t;|"
SAMPLE_LINES = 200
# Excel's way to name the delimiter.
DECLARATION = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
NUMBER = re.compile(r"[-+]?\d[\d.,]*")
LONGEST_NAME = 80


def read_table(stream: IO[bytes], reading: Reading) -> Records:
    options = reading.options
    lines = (decode(line).removeprefix("\ufeff") for line in lines_of(stream, reading.name))
    sample, first_line = list(islice(lines, SAMPLE_LINES)), 1
    delimiter = options.delimiter
    if sample and (declared := DECLARATION.fullmatch(sample[0])):
        delimiter, sample, first_line = delimiter or declared[1], sample[1:], 2
    delimiter = delimiter or _detect_delimiter(sample, reading)

    rows = _filled(split_rows(chain(sample, lines), delimiter, first_line))
    if options.header_line:
        rows = dropwhile(lambda row: row[0] < (options.header_line or 0), rows)
    names = options.columns
    if names is None or options.header_line:
        first_rows = list(islice(rows, SAMPLE_LINES))
        if not first_rows:
            return
        place = 0 if options.header_line else _find_header(first_rows, reading)
        names = names or _header_names(first_rows[place], reading)
        rows = chain(first_rows[place + 1 :], rows)
    yield from _documents(rows, names, reading)


def has_id_column(head: bytes, id_field: str | None) -> bool:
    """For a file whose name says nothing: whether one of its first lines is a table's header."""
    lines = decode(head).splitlines(keepends=True)[:5]
    rows = (cells for each in DELIMITERS for _, cells in split_rows(lines, each))
    return any(isinstance(c, list) and len(c) > 1 and find_id_name(c, id_field) for c in rows)


def _filled(rows: Iterator[Row]) -> Iterator[Row]:
    return (row for row in rows if isinstance(row[1], DocumentError) or "".join(row[1]).strip())


def _usual_width(rows: list[Row]) -> tuple[int, int]:
    """The commonest number of cells, and how many rows have it."""
    widths = Counter(len(cells) for _, cells in rows if isinstance(cells, list))
    return max(widths.items(), key=lambda item: item[::-1], default=(0, 0))


def _detect_delimiter(sample: list[str], reading: Reading) -> str:
    """The one that sets an id column apart; else that under which the most rows are alike."""

    def fit(delimiter: str) -> tuple[bool, int, int]:
        rows = list(_filled(split_rows(sample, delimiter)))
        split = [row for row in rows if isinstance(row[1], list) and len(row[1]) > 1]
        width, alike = _usual_width(split)
        is_first_split = bool(split) and split[0] is rows[0]
        if any(_names_id(row, reading) for row in split):
            return True, alike, width
        return False, alike if is_first_split or alike > len(rows) / 2 else 0, width

    is_tsv = reading.options.format == "tsv"
    fits = {delimiter: fit(delimiter) for delimiter in ("\t" if is_tsv else "") + DELIMITERS}
    best = max(fits, key=lambda delimiter: fits[delimiter][:2])
    return best if any(fits[best][:2]) else next(iter(fits))


def _names_id(row: Row, reading: Reading) -> bool:
    return isinstance(row[1], list) and find_id_name(row[1], reading.options.id_field) is not None


def _find_header(rows: list[Row], reading: Reading) -> int:
    """A title stands above it, and fills fewer cells than the rows below."""

    def filled_cells(row: Row) -> int:
        return sum(bool(cell.strip()) for cell in row[1]) if isinstance(row[1], list) else 0

    usual = Counter(map(filled_cells, rows[len(rows) // 2 :])).most_common(1)[0][0]
    for place, row in enumerate(rows):
        is_header = isinstance(row[1], DocumentError) or filled_cells(row) >= min(usual, 2)
        has_later_id = any(_names_id(later, reading) for later in rows[place + 1 : place + 6])
        if _names_id(row, reading) or (is_header and not has_later_id):
            if place:
                reading.note(f"Took line {row[0]} for the header; --header-line names another.")
            return place
    return 0


def _header_names(header: Row, reading: Reading) -> list[str]:
    line, cells = header
    where = f"{reading.name}, line {line}"
    if isinstance(cells, DocumentError):
        raise InputError(f"{where}: {cells}")
    names = [cell.strip() for cell in cells]
    data = [name for name in names if NUMBER.fullmatch(name) or len(name) > LONGEST_NAME]
    if data and not (reading.options.header_line or _names_id(header, reading)):
        raise InputError(
            f"{where}: This looks like data, not a header ({data[0][:40]!r}). Name the columns, as "
            f"in --columns id,text, or give the header's line with --header-line."
        )
    for name, count in Counter(filter(None, names)).items():
        if count > 1:
            raise InputError(
                f"{where}: The header has the column {name[:40]!r} {count} times. "
                f"To name the columns anew, give --header-line {line} and --columns."
            )
    return names


def _documents(rows: Iterator[Row], names: list[str], reading: Reading) -> Records:
    has_noted_short = False
    for line, cells in rows:
        if isinstance(cells, DocumentError):
            yield line, cells
        elif "".join(cells[len(names) :]).strip() or len(cells) == 1 < sum(map(bool, names)):
            cause = (
                f"The row has {len(cells)} cell{'s' * (len(cells) > 1)} for {len(names)} columns."
            )
            yield (
                line,
                DocumentError(f"{cause} Quote a cell that holds the delimiter or a line end."),
            )
        elif cells[0].strip() != names[0] or [cell.strip() for cell in cells] != names:
            if any(names[len(cells) :]) and not has_noted_short:
                reading.note(
                    f"Took the missing cells of short rows, first on line {line}, as empty."
                )
                has_noted_short = True
            yield record_of(line, _document(names, cells))


def _document(names: list[str], cells: list[str]) -> dict[str, str]:
    document = {}
    for place, name in enumerate(names):
        cell = cells[place].replace("\r\n", "\n") if place < len(cells) else ""
        if name or cell.strip():
            document[name or f"column {place + 1}"] = cell.strip()
    return document
