"""Splits the lines of a table into cells."""

import csv
import re
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain, dropwhile

from searchnode.errors import DocumentError
from searchnode.ingest.source.files import LONGEST_RECORD

Row = tuple[int, list[str] | DocumentError]  # with the line where it starts

TAB_CELL = re.compile(r'(?P<quoted>"(?:[^"]++|"")*+")(?=\t|\r?\n|\Z)|[^\t\n]+')

csv.field_size_limit(max(csv.field_size_limit(), LONGEST_RECORD))


class BadQuoteError(DocumentError):
    def __init__(self, line: str, is_unclosed: bool) -> None:
        super().__init__(
            "A quoted cell is not closed, or has text after its closing quote. "
            'Inside quotes, write a quote as "". If quotes are just text, give --no-quotes.'
        )
        self.line, self.is_unclosed = line, is_unclosed


def split_rows(
    lines: Iterable[str], delimiter: str, quotes: bool | None = True, first_line: int = 1
) -> Iterator[Row]:
    """After a row that is malformed, reading goes on from its second line.

    With `quotes` None, each row is quoted if it can be read so.
    """
    numbered = enumerate(lines, first_line)
    returned: deque[tuple[int, str]] = deque()

    def following(taken: list[tuple[int, str]]) -> Iterator[str]:
        while item := returned.popleft() if returned else next(numbered, None):
            taken.append(item)
            yield item[1]

    while item := returned.popleft() if returned else next(numbered, None):
        number, line = item
        if quotes is False or '"' not in line:
            yield number, line.rstrip("\r\n").split(delimiter)
            continue
        taken: list[tuple[int, str]] = []
        cells = _quoted_cells(line, following(taken), delimiter)
        is_bad = isinstance(cells, DocumentError)
        if quotes is None and (is_bad or _are_rows(taken, line.count(delimiter), delimiter)):
            cells, is_bad = line.rstrip("\r\n").split(delimiter), True
        if is_bad:
            returned.extendleft(reversed(taken))
        yield number, cells


def are_tab_cells_quoted(lines: list[str]) -> bool | None:
    """Spreadsheets quote the cells of a TSV file, but in most others a quote is just text.

    None if the sample has no quote, or signs of both.
    """
    text = "".join(lines)
    if '"' not in text:
        return None
    cells = [(match[0], match["quoted"] is not None) for match in TAB_CELL.finditer(text)]
    quoted = [cell[1:-1] for cell, is_quoted in cells if is_quoted]
    bare = "".join(cell for cell, is_quoted in cells if not is_quoted)
    # What a quote is needed for. Excel takes a comma for such a reason too.
    special = re.compile('[\t\r\n"]' if "," in bare else '[\t\r\n",]')
    is_needed = any(map(special.search, quoted))
    rows = list(dropwhile(lambda line: "\t" not in line.strip(), filter(str.strip, lines)))
    are_all_rows = len({line.count("\t") for line in rows}) == 1
    if are_all_rows and any("\n" in cell and "\t" in cell for cell in quoted):
        return False
    if '"' in bare:
        return None if is_needed and not are_all_rows else False
    # Those that quote without need quote the header too.
    return is_needed or not rows or rows[0].strip().startswith('"')


def _quoted_cells(line: str, rest: Iterator[str], delimiter: str) -> list[str] | DocumentError:
    rows = csv.reader(chain([line], rest), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        return next(rows)
    except csv.Error as error:
        return BadQuoteError(line, "end of data" in str(error))


def _are_rows(lines: list[tuple[int, str]], count: int, delimiter: str) -> bool:
    return bool(lines and count) and all(line.count(delimiter) == count for _, line in lines)
