"""Splits the lines of a table into cells."""

import csv
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain

from searchnode.errors import DocumentError
from searchnode.files import LONGEST_RECORD

Row = tuple[int, list[str] | DocumentError]  # with the line where it starts

csv.field_size_limit(max(csv.field_size_limit(), LONGEST_RECORD))


def split_rows(lines: Iterable[str], delimiter: str, first_line: int = 1) -> Iterator[Row]:
    """After a row that is malformed, reading goes on from its second line."""
    numbered = enumerate(lines, first_line)
    returned: deque[tuple[int, str]] = deque()

    def following(taken: list[tuple[int, str]]) -> Iterator[str]:
        while item := returned.popleft() if returned else next(numbered, None):
            taken.append(item)
            yield item[1]

    while item := returned.popleft() if returned else next(numbered, None):
        number, line = item
        if '"' not in line and delimiter + " " not in line:
            yield number, line.rstrip("\r\n").split(delimiter)
            continue
        taken: list[tuple[int, str]] = []
        cells = _quoted_cells(chain([line], following(taken)), delimiter)
        if delimiter == "\t" and (cells is None or _are_rows(taken, line.count("\t"))):
            # Spreadsheets quote the cells of a TSV file, but in most others a quote is just text.
            returned.extendleft(reversed(taken))
            cells = line.rstrip("\r\n").split(delimiter)
        if cells is None:
            returned.extendleft(reversed(taken))
        yield number, cells or _bad_quote()


def _quoted_cells(lines: Iterator[str], delimiter: str) -> list[str] | None:
    try:
        return next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return None


def _are_rows(lines: list[tuple[int, str]], tabs: int) -> bool:
    return bool(lines and tabs) and all(line.count("\t") == tabs for _, line in lines)


def _bad_quote() -> DocumentError:
    return DocumentError(
        "A quoted cell is not closed, or has text after its closing quote. "
        'Inside quotes, write a quote as "".'
    )
