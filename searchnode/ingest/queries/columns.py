"""What the readers of topics and of query logs share: their text, and the field with the query."""

import re
from collections.abc import Iterable, Sequence

from searchnode.base.spelling import folded, listed
from searchnode.errors import InputError
from searchnode.ingest.formats.layout import require_text
from searchnode.ingest.source.files import Source
from searchnode.ingest.source.reading import Reading
from searchnode.ingest.source.text import WESTERN, Text
from searchnode.ingest.tables.cells import CODE, DATE, NUMBER, PROSE, WORDS, column_kind
from searchnode.ingest.tables.headers import USUAL_NAMES

# In order of preference, as `folded` gives them.
QUERY_NAMES = (
    *("q", "query", "querytext", "querystring", "searchquery", "searchterm", "search", "keywords"),
    *("suchbegriff", "suchanfrage", "anfrage", "requête", "recherche", "consulta", "búsqueda"),
    *("keyword", "queries", "searchterms", "term", "terms", "text", "question", "title"),
)
# Such as `Top queries` or `user_search_phrase`, but not `query_id`.
LIKE_A_QUERY = re.compile(r".*(quer(y|ies)|keywords?|search(term|phrase|text|string|word)s?)")
AOL_TIME = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d\S*")
STRAY_BYTE = re.compile("[\udc80-\udcff]")
MAX_STRAY_SHARE = 0.2


def open_text(source: Source, reading: Reading) -> Text:
    """Old logs mix encodings, so a few odd lines stop nothing. A file full of them does."""
    require_text(source)
    text = Text(source, reading.options.encoding, errors="replace")
    lines = [line for line in text.sample_lines if line.strip()]
    strays = sum(STRAY_BYTE.search(line) is not None for line in lines)
    sound = sum(not line.isascii() for line in lines) - strays
    if strays > max(MAX_STRAY_SHARE * len(lines), sound):
        raise InputError(
            f"{text.name} is not UTF-8, and makes no sense as {WESTERN}. --encoding names its "
            "encoding, such as cp1251."
        )
    return text


def readable(text: str, reading: Reading) -> str:
    if text.isascii() or not STRAY_BYTE.search(text):
        return text
    reading.note(f"Some lines are not UTF-8, and were read as {WESTERN}; see --encoding.")
    return text.encode(errors="surrogateescape").decode("cp1252", "replace")


def query_name(names: Iterable[str], wanted: str | None = None) -> str | None:
    by_folded = {folded(name): name for name in reversed(list(names))}
    if wanted is not None:
        return by_folded.get(folded(wanted))
    likely = (name for name in reversed(by_folded) if LIKE_A_QUERY.fullmatch(name))
    choices = (*QUERY_NAMES[:-3], *likely, *QUERY_NAMES[-3:])
    return next((by_folded[name] for name in choices if name in by_folded), None)


def is_aol_row(cells: Sequence[str]) -> bool:
    """A user, a query and a time; and for a click, its rank and address."""
    return len(cells) in (3, 5) and AOL_TIME.fullmatch(cells[2]) is not None


def query_column(
    name: str,
    header: Sequence[str],
    rows: Sequence[Sequence[str]],
    wanted: str | None,
    takes_first: bool = False,
) -> int:
    """By its name; or else it is the one column of text, among counts, times and users' ids."""
    width = max(map(len, [header, *rows]))
    columns = [[row[n] for row in rows if n < len(row)] for n in range(width)]
    kinds = list(map(column_kind, columns))
    if wanted is not None:
        if (found := query_name(header, wanted)) is not None:
            return header.index(found)
        if wanted.isascii() and wanted.isdigit() and 1 <= int(wanted[:9]) <= width:
            return int(wanted) - 1
        raise InputError(f"{name} has no column {wanted!r}, but {listed(header or rows[0])}.")
    named = zip(header, kinds, strict=False)
    untyped = [each for each, kind in named if kind not in (NUMBER, DATE)]
    if (found := query_name(untyped) or query_name(header)) is not None:
        return header.index(found)
    # A column such as `user` or `country` is known to be something else.
    for number, each in enumerate(header):
        kinds[number] = None if folded(each) in USUAL_NAMES - {"topic"} else kinds[number]
    texts = [n for n, kind in enumerate(kinds) if kind in (WORDS, PROSE)]
    texts = texts or [n for n, kind in enumerate(kinds) if kind == CODE]
    # Names of places, categories and browsers have spaces too, but start with a capital.
    spaced = [n for n in texts if any(" " in cell for cell in columns[n])]
    if len(texts) == 1 or (texts and takes_first):
        return texts[0]
    if len(spaced) == 1 and 2 * sum(cell[:1].isupper() for cell in columns[spaced[0]]) < len(rows):
        return spaced[0]
    if rows and is_aol_row(rows[0]) and 1 in texts:
        return 1
    if width == 3 and kinds[1] in (NUMBER, DATE) and 2 in texts:  # Excite's: user, time, query.
        return 2
    raise InputError(
        f"{name}: It is not clear which column holds the queries ({listed(header or rows[0])}). "
        "--column gives its name or its number."
    )
