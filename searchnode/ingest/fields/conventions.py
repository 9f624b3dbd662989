"""How a file writes the numbers and dates of declared fields. All of a field's values weigh in.

A document is stored with the plain form, so that it means the same wherever it is sent again.
"""

import re
import unicodedata
from collections import defaultdict
from typing import Any

from searchnode.errors import DocumentError, SettingError
from searchnode.index.schema import values
from searchnode.index.schema.fields import DATE, NUMBER, values_in
from searchnode.index.schema.paths import Paths
from searchnode.index.schema.settings import Schema
from searchnode.ingest.fields import notations
from searchnode.ingest.fields.notations import ANY, COUNTS, CURRENCY, DAY_FIRST, ORDERS, Readings
from searchnode.ingest.source.reading import Reading, ReadOptions
from searchnode.ingest.tables.cells import MISSING

# Most values are these, which read the same under any convention and say nothing of it.
PLAIN = {NUMBER: re.compile(r"-?\d+", re.ASCII), DATE: re.compile(r"\d{4}-\d\d-\d\d", re.ASCII)}
# Nothing more is to be learnt from one of these, once a field has shown its decimal point.
FRACTION = re.compile(r"-?\d+\.(\d\d?|\d{4,})", re.ASCII)
OPTIONS = {NUMBER: "--decimal", DATE: "--date-format"}
DATE_ADVICE = f"--date-format takes {', '.join((*ORDERS, *COUNTS))} or a pattern such as %d/%m/%y"
MISSING_ADVICE = "--missing names what stands for no value"
ADVICE = {
    NUMBER: f"such as 1999 or -2.5, without a unit or brackets. "
    f"--decimal names the decimal mark, and {MISSING_ADVICE}.",
    DATE: f"such as {values.DATE_EXAMPLES}. {DATE_ADVICE}, and {MISSING_ADVICE}.",
}
FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0x2212: ord("-")}


def check_conventions(options: ReadOptions) -> None:
    if options.decimal not in (None, ".", ","):
        raise SettingError(f"The decimal mark is {options.decimal!r}; give '.' or ','.")
    date_format = options.date_format
    if date_format not in (None, *ORDERS, *COUNTS) and "%" not in (date_format or ""):
        raise SettingError(f"There is no date format {date_format!r}. {DATE_ADVICE}.")
    if "%" in (date_format or "") and not re.search("%[YyGcxs]", date_format or ""):
        raise SettingError(f"The date format {date_format!r} has no year, such as %Y.")


class Conventions:
    """One file's."""

    def __init__(self, schema: Schema, reading: Reading) -> None:
        self._kinds = dict.fromkeys(schema.all_numbers, NUMBER) | dict.fromkeys(schema.dates, DATE)
        self._paths = Paths(dict.fromkeys(self._kinds, 0))
        self._options, self._note = reading.options, reading.note
        # With these, even a plain value may mean something else.
        self._is_special = bool(self._options.date_format or self._options.missing)
        # By field: the conventions that some value could not do without; and one that was assumed.
        self._shown: defaultdict[str, set[str]] = defaultdict(set)
        self._assumed: dict[str, tuple[str, str]] = {}
        self._currencies: dict[str, str] = {}
        self._noted: set[tuple[str, str]] = set()

    def __bool__(self) -> bool:
        return bool(self._kinds)

    def learn(self, document: dict[str, Any]) -> None:
        for name, found in self._paths.find(document):
            for value in values_in(found):
                if self._needs_reading(name, value):
                    self._readings(name, _tidied(str(value)))

    def rewritten(self, document: dict[str, Any], json: bytes) -> bytes:
        """The same JSON, if all its values are plain."""
        changes = {}
        for name, found in self._paths.find(document):
            for value in values_in(found):
                plain = self._plain(name, value) if self._needs_reading(name, value) else value
                if plain != value:
                    changes[name, value] = plain
        return self._paths.replace(json, changes) if changes else json

    def _needs_reading(self, name: str, value: object) -> bool:
        kind = self._kinds[name]
        if type(value) is not str:
            return type(value) in (int, float) and (kind == DATE or self._is_special)
        if kind == NUMBER and self._shown[name] == {"."} and FRACTION.fullmatch(value):
            return self._is_special
        return not PLAIN[kind].fullmatch(value) or self._is_special

    def _plain(self, name: str, value: object) -> object:
        text = _tidied(str(value))
        is_missing = not text or text.lower() in MISSING or _equals(text, self._options.missing)
        if not is_missing and type(value) is not str and self._kinds[name] == NUMBER:
            return value
        plain = "" if is_missing else self._chosen(name, text)
        if plain and plain == str(value).strip():
            is_count = self._kinds[name] == DATE and len(text) > 8 and text.isdigit()
            if is_count and self._is_first(name, "count"):
                moment = values.date_label(values.period(text)[0])
                self._note(f"In {name!r}, read {text} as {moment}; see --date-format.")
            return value
        if self._is_first(name, "missing" if is_missing else "notation"):
            reading = f"{values.shown(value)} as {plain or 'no value'}"
            self._note(f"In {name!r}, read and stored {reading}, and others alike.")
        return plain

    def _is_first(self, name: str, subject: str) -> bool:
        """Of the notes on this field and subject."""
        is_first = (name, subject) not in self._noted
        self._noted.add((name, subject))
        return is_first

    def _chosen(self, name: str, text: str) -> str:
        kind = self._kinds[name]
        readings = self._readings(name, text)
        problem = f"In the {kind} field {name!r}, {values.shown(text)}"
        if not readings and kind == DATE and self._options.date_format:
            given = self._options.date_format
            raise DocumentError(f"{problem} does not fit --date-format {given}.")
        if not readings:
            raise DocumentError(f"{problem} is not a {kind} {ADVICE[kind]}")
        if currency := CURRENCY.search(text):
            first = self._currencies.setdefault(name, currency[0].strip())
            if first not in text:
                raise DocumentError(f"{problem} is in another currency than {first}.")
        if len(set(readings.values())) > 1:
            return readings[self._convention(name, text, readings, problem)]
        convention, example = self._assumed.get(name, (ANY, ""))
        if readings.keys().isdisjoint((convention, ANY)) and example:
            cause = f"{problem} is not written as {example!r} was taken to be"
            raise DocumentError(f"{cause}. {OPTIONS[kind]} says how to read them.")
        return next(iter(readings.values()))

    def _convention(self, name: str, text: str, readings: Readings, problem: str) -> str:
        """The one that the field's other values have shown, or else those of the other fields."""
        shown = (self._shown[name] or set().union(*self._shown.values())) & readings.keys()
        if not shown and readings.get(".") == text:
            shown = {"."}
            if name not in self._assumed:
                self._note(f"In {name!r}, read {text} with a decimal point; see --decimal.")
        if not shown and DAY_FIRST in readings and re.match(r"\d+\.", text):
            shown = {DAY_FIRST}  # It is the custom wherever dots are.
        if len(shown) != 1:
            option = OPTIONS[self._kinds[name]]
            either = (f"{plain} (with {option} {key})" for key, plain in readings.items())
            raise DocumentError(f"{problem} may be {' or '.join(either)}.")
        (convention,) = shown
        self._assumed.setdefault(name, (convention, text))
        return convention

    def _readings(self, name: str, text: str) -> Readings:
        """A value that has only one shows the field's convention."""
        if len(text) > values.LONGEST_VALUE:
            return {}
        if self._kinds[name] == NUMBER:
            readings = notations.number_readings(text, self._options.decimal)
        else:
            readings = notations.date_readings(text, self._options.date_format)
        if len(readings) == 1:
            self._shown[name] |= readings.keys() - {ANY}
            if len(self._shown[name]) > 1 and self._is_first(name, "mixed"):
                self._note(f"In {name!r}, {values.shown(text)} is in another notation than others.")
        return readings


def _equals(text: str, missing: str | None) -> bool:
    """As text, or as a number: pandas writes -999 as -999.0."""
    try:
        return missing is not None and (text == missing or float(text) == float(missing))
    except ValueError:
        return False


def _tidied(text: str) -> str:
    """Any digit becomes a plain one, and any space too. NFKC would also make 102 of 10²."""
    if text.isascii():
        return text.strip()
    return "".join(
        str(unicodedata.decimal(each)) if each.isdecimal() else " " if each.isspace() else each
        for each in text.translate(FULL_WIDTH)
    ).strip()
