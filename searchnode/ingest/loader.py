"""Feeds a writer from files and folders."""

import os
from collections.abc import Callable
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Protocol

import msgspec

from searchnode.errors import DocumentError, InputError, SettingError
from searchnode.files import Source, open_source
from searchnode.index.documents import parse_document
from searchnode.index.schema import Schema
from searchnode.index.writer import IndexWriter
from searchnode.ingest import formats
from searchnode.ingest.ciff import import_ciff, is_ciff
from searchnode.ingest.pages import PAGE_FORMATS, declared_encoding, read_page
from searchnode.ingest.reading import ID_NAMES, Reading, ReadOptions, Records, find_id_name
from searchnode.text import as_utf8, with_western_lines

MOST_NOTES = 10
MOST_SKIPS_NOTED = 5
# A file's id field is the one that any of its first records has.
SAMPLE_RECORDS = 100

_decode_fields = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode


class Destination(Protocol):
    """An IndexWriter, or what splits documents over shards."""

    schema: Schema

    def add_json(self, json: bytes, id_field: str | None = None) -> None: ...

    def free_number(self, start: int) -> int: ...


class Loader:
    """A bad record raises an error that says where it is, unless `skip_bad` is set."""

    def __init__(
        self, writer: Destination, options: ReadOptions | None = None, skip_bad: bool = False
    ) -> None:
        options = options or ReadOptions()
        if options.format not in (None, *formats.FORMATS):
            choices = ", ".join(formats.FORMATS)
            raise SettingError(f"There is no format {options.format!r}; choose from {choices}.")
        if options.delimiter in ("tab", "\\t"):
            options = options._replace(delimiter="\t")
        if options.delimiter is not None and (
            len(options.delimiter) != 1 or options.delimiter in '"\r\n'
        ):
            raise SettingError(
                f"The delimiter is {options.delimiter!r}; give one character, or tab."
            )
        if options.columns is not None and not 0 < len(options.columns) == len(
            set(options.columns)
        ):
            raise SettingError("Give each of the columns a name of its own, with commas.")
        if options.id_field is None and writer.schema.id_field != ID_NAMES[0]:
            options = options._replace(id_field=writer.schema.id_field)
        self._writer, self._options, self._skip_bad = writer, options, skip_bad
        self._next_number = 0
        self.on_read: Callable[[int], object] = lambda size: None
        self.skipped = 0
        self.notes: list[str] = []

    def load(self, path: str | Path) -> None:
        """In a folder, a page's id is its path from there."""
        folder = Path(path)
        if not folder.is_dir():
            with open_source(path, self.on_read) as source:
                return self.load_source(source, formats.format_by_name(source.name), folder.name)
        files, others = formats.files_in(folder, self._options.format is not None)
        if others:
            self._note(str(folder), f"Left out {others:,} of its files, by their names.")
        for file in files:
            with open_source(file, self.on_read) as source:
                page_id = os.fsencode(file.relative_to(folder)).decode(errors="backslashreplace")
                self.load_source(source, formats.format_by_name(file.name), page_id)
        return None

    def load_source(self, source: Source, likely_format: str | None, page_id: str | None) -> None:
        """Without a `page_id`, only formats whose records are documents are taken."""
        options, note = self._options, partial(self._note, source.name)
        name = options.format or likely_format
        if page_id and (name == "ciff" or (name is None and is_ciff(source.head))):
            if not isinstance(self._writer, IndexWriter):
                raise InputError(f"{source.name} is CIFF, whose lists cannot be split over shards.")
            return import_ciff(source, self._writer, note)
        formats.require_text(source)
        encoding = options.encoding or (declared_encoding(source.head) if name == "html" else None)
        source = as_utf8(source, encoding)
        if encoding is None:
            source = with_western_lines(source, note)
        name = options.format or formats.detect_format(source, name, options.id_field)
        if page_id and name in PAGE_FORMATS:
            page = iter([read_page(source.stream, page_id, name)])
            return self._add_all(page, partial(self._writer.add_json, id_field="id"), source.name)
        reading = Reading(source.name, options._replace(format=name), note)
        records = formats.RECORD_FORMATS[name](source.stream, reading)
        sample = list(islice(records, SAMPLE_RECORDS))
        if not sample:
            note("It holds no documents.")
        add = self._adder([json for _, json in sample if isinstance(json, bytes)], reading)
        return self._add_all(chain(sample, records), add, source.name)

    def _add_all(self, records: Records, add: Callable[[bytes], None], name: str) -> None:
        for line, json in records:
            try:
                if not isinstance(json, bytes):
                    raise json
                add(json)
            except DocumentError as error:
                self._reject(f"{name}, line {line}: {error}")

    def _adder(self, sample: list[bytes], reading: Reading) -> Callable[[bytes], None]:
        wanted = reading.options.id_field
        names = dict.fromkeys(name for json in sample for name in _names_in(json))
        found = find_id_name(names, wanted)
        expected = wanted or ID_NAMES[0]
        if found is None and wanted is None and names:
            reading.note(
                f"The documents have no id, so they are numbered from {self._free_number()}; "
                "--id-field names a field to use."
            )
            return self._add_numbered
        if found is None or found == expected:
            return lambda json: self._writer.add_json(json, expected)
        if found.strip().casefold() == expected.casefold():
            return partial(self._add_renamed, found, expected)
        reading.note(f"Took the ids from {found!r}; --id-field names another field.")
        return partial(self._writer.add_json, id_field=found)

    def _add_renamed(self, old: str, new: str, json: bytes) -> None:
        if old in (document := parse_document(json)) and new not in document:
            fields = _decode_fields(json).items()
            json = msgspec.json.encode({new if name == old else name: raw for name, raw in fields})
        self._writer.add_json(json, new)

    def _add_numbered(self, json: bytes) -> None:
        if name := find_id_name(parse_document(json), None):
            raise DocumentError(
                f"The document has the field {name!r}, but those before it had no id."
            )
        number = {ID_NAMES[0]: str(self._free_number())}
        self._writer.add_json(msgspec.json.encode(number | _decode_fields(json)))

    def _free_number(self) -> int:
        """It is no other document's id, so numbering never replaces one."""
        self._next_number = self._writer.free_number(self._next_number)
        return self._next_number

    def _reject(self, message: str) -> None:
        if not self._skip_bad:
            raise DocumentError(
                f"{message} Nothing was changed; --skip-bad leaves such records out."
            )
        self.skipped += 1
        if self.skipped <= MOST_SKIPS_NOTED:
            self.notes.append(f"Skipped {message}")

    def _note(self, name: str, message: str) -> None:
        if len(self.notes) < MOST_NOTES:
            self.notes.append(f"{name}: {message}")
        elif len(self.notes) == MOST_NOTES:
            self.notes.append("Further notes are left out.")


def _names_in(json: bytes) -> list[str]:
    try:
        return list(parse_document(json))
    except DocumentError:
        return []
