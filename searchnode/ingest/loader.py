"""Feeds a writer from files and folders."""

import os
import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path

from searchnode.base.spelling import listed
from searchnode.errors import DocumentError, InputError
from searchnode.index.schema.documents import parse_document
from searchnode.index.writing.writer import IndexWriter
from searchnode.ingest.adder import SAMPLE_RECORDS, Adder, Destination
from searchnode.ingest.fields.conventions import Conventions, check_conventions
from searchnode.ingest.fields.names import FieldNames
from searchnode.ingest.formats import names as formats
from searchnode.ingest.formats.ciff import import_ciff, is_ciff
from searchnode.ingest.formats.layout import format_by_name, require_text
from searchnode.ingest.formats.pages import PAGE_FORMATS, declared_encoding, read_page
from searchnode.ingest.json import bulk
from searchnode.ingest.source.files import Source, open_source
from searchnode.ingest.source.findings import Findings
from searchnode.ingest.source.reading import (
    ID_NAMES,
    Reading,
    ReadOptions,
    Record,
    Records,
    find_id_name,
)
from searchnode.ingest.source.text import UTF_8, WESTERN, Text

MAX_SKIPS_NOTED = 5
# Sorted dates may take long to reach a thirteenth day.
SAMPLE_VALUES, SAMPLE_BYTES = 20_000, 16 << 20
ID_IN_JSON = re.compile(rb'"_?id"\s*:\s*(?:"([^"\\]{1,80})"|(\d{1,80}))', re.IGNORECASE)


class Loader:
    """A bad record raises an error that says where it is, unless `skip_bad` is set."""

    def __init__(
        self, writer: Destination, options: ReadOptions | None = None, skip_bad: bool = False
    ) -> None:
        options = (options or ReadOptions()).checked(formats.FORMATS)
        check_conventions(options)
        if options.id_field is None and writer.schema.id_field != ID_NAMES[0]:
            options = options._replace(id_field=writer.schema.id_field)
        self._writer, self._options, self._skip_bad = writer, options, skip_bad
        self._names = FieldNames(writer.schema)
        self._layouts, self._notes = Findings(), Findings()
        self._skips: list[str] = []
        self._next_number = 0
        self._has_records = False
        self.on_read: Callable[[int], object] = lambda size: None
        self.skipped = self.deleted = 0

    @property
    def detected(self) -> list[str]:
        """How the files were read."""
        return self._layouts.lines()

    @property
    def notes(self) -> list[str]:
        """What was assumed, changed or left out."""
        unseen = self._names.notes(self._writer.is_new) if self._has_records else ()
        return [*self._notes.lines(), *self._skips, *unseen]

    def load(self, path: str | Path) -> None:
        """In a folder, a page's id is its path from there."""
        folder = Path(path)
        if not folder.is_dir():
            with open_source(path, self.on_read) as source:
                return self.load_source(source, format_by_name(source.name), folder.name)
        files, others = formats.files_in(folder, self._options.format is not None)
        if others:
            names = listed((str(other.relative_to(folder)) for other in others), 3)
            message = f"Left out {len(others):,} of its files, by their names: {names}."
            self._notes.add(str(folder), message)
        for file in files:
            with open_source(file, self.on_read) as source:
                page_id = os.fsencode(file.relative_to(folder)).decode(errors="backslashreplace")
                self.load_source(source, format_by_name(file.name), page_id)
        return None

    def load_source(self, source: Source, likely_format: str | None, page_id: str | None) -> None:
        """Without a `page_id`, only formats whose records are documents are taken."""
        options, note = self._options, partial(self._notes.add, source.name)
        name = options.format or likely_format
        if page_id and (name == "ciff" or (name is None and is_ciff(source.head))):
            if not isinstance(self._writer, IndexWriter):
                raise InputError(f"{source.name} is CIFF, whose lists cannot be split over shards.")
            import_ciff(source, self._writer, note)
            return self._layouts.add(source.name, "Read as CIFF.")
        require_text(source)
        declared = declared_encoding(source.head) if name == "html" else None
        text = Text(source, options.encoding or declared)
        reading = Reading(options, note, self._names.expected)
        is_page = name in PAGE_FORMATS and (options.format is not None or name != "text")
        found = None if is_page else formats.read_documents(text, name, reading)
        if found is None:
            assert page_id is not None
            assert name is not None
            layout, records = f"one document of {name}", iter([read_page(text, page_id, name)])
            by_id = reading._replace(options=options._replace(id_field="id"))
            self._add_file(records, text.name, by_id)
        else:
            layout, records = found
            fields = self._add_file(records, text.name, reading)
            if fields is None:
                layout = "Elasticsearch's bulk format"
            elif fields:
                layout += f" ({listed(fields)})"
        if text.encoding == WESTERN:
            note(f"It is not UTF-8, and was read as {WESTERN}; --encoding names another.")
        return self._layouts.add(source.name, f"Read as {layout}, in {text.encoding}.")

    def load_object(self, json: bytes, name: str) -> bool:
        """As `load_source` in half the time, if this is one line with one document and its id."""
        try:
            document = parse_document(json) if json[:1] == b"{" and b"\n" not in json else {}
        except DocumentError:
            return False
        if b"\r" in json or type(document.get(self._writer.schema.id_field)) not in (str, int):
            return False
        reading = Reading(self._options, partial(self._notes.add, name), self._names.expected)
        fields = listed(self._add_file(iter([(1, json)]), name, reading) or ())
        self._layouts.add(name, f"Read as one JSON object ({fields}), in {UTF_8}.")
        return True

    def _add_file(self, records: Records, name: str, reading: Reading) -> list[str] | None:
        """Returns the fields of its first documents; or None, if it was in the bulk format."""
        conventions = Conventions(self._writer.schema, reading)
        sample = list(_sample(records, SAMPLE_VALUES if conventions else SAMPLE_RECORDS))
        jsons = [json for _, json in sample if isinstance(json, bytes)]
        if not sample:
            reading.note("It holds no documents.")
        is_bulk = bulk.is_bulk(jsons[:SAMPLE_RECORDS])
        if is_bulk:
            changes = bulk.read_changes(iter(sample), reading)
            jsons = [each.json for each in changes if isinstance(each.json, bytes) and not each.id]
        adder = Adder(self._writer, self._names, conventions, reading, self._free_number)
        adder.learn(jsons, [json for _, json in sample if isinstance(json, bytes)])
        self._has_records |= bool(sample)
        if is_bulk:
            self._change_all(bulk.read_changes(chain(sample, records), reading), adder, name)
        else:
            self._add_all(chain(sample, records), adder.add, name)
        return None if is_bulk else adder.fields

    def _add_all(self, records: Records, add: Callable[[bytes], None], name: str) -> None:
        for number, (line, json) in enumerate(records, 1):
            try:
                if not isinstance(json, bytes):
                    raise json
                add(json)
            except DocumentError as error:
                self._reject(f"{name}, line {line}: {error} {_place(number, json)}")

    def _change_all(self, changes: Iterator[bulk.Change], adder: Adder, name: str) -> None:
        for number, (line, action, id, json) in enumerate(changes, 1):
            try:
                if not isinstance(json, bytes):
                    raise json
                if action == bulk.DELETE:
                    self.deleted += self._writer.delete(id)
                elif id is None:
                    adder.add(json)
                elif action == bulk.CREATE and id in self._writer:
                    raise DocumentError("It is to be created, but is there already.")
                else:
                    adder.add(*bulk.with_id(json, id, self._options.id_field or ID_NAMES[0]))
            except DocumentError as error:
                self._reject(f"{name}, line {line}: {error} {_place(number, json, id)}")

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
        if self.skipped <= MAX_SKIPS_NOTED:
            self._skips.append(f"Skipped {message}")


def _sample(records: Records, most: int) -> Iterator[Record]:
    size = 0
    for count, record in enumerate(records, 1):
        yield record
        size += len(record[1]) if isinstance(record[1], bytes) else 0
        if count >= most or (size > SAMPLE_BYTES and count >= SAMPLE_RECORDS):
            return


def _place(number: int, json: bytes | DocumentError, id: object = None) -> str:
    """A line says little in an array that has only one."""
    if id is None and isinstance(json, bytes):
        try:
            document = parse_document(json)
            id = document.get(find_id_name(document, None) or "")
        except DocumentError:
            if match := ID_IN_JSON.search(json):
                id = (match[1] or match[2]).decode(errors="replace")
    has_id = type(id) in (str, int) and id != ""
    return f"This is record {number:,}" + (f", with the id {str(id)[:80]!r}." if has_id else ".")
