"""The routes under /documents."""

import re
from functools import partial
from typing import Any

from fastapi import FastAPI, Request, Response
from starlette.convertors import PathConvertor, register_url_convertor

from searchnode import api
from searchnode.errors import QueryError, missing_document
from searchnode.index.schema.patches import etag_of
from searchnode.ingest.formats.names import RECORD_FORMATS
from searchnode.ingest.source.reading import ReadOptions
from searchnode.native.base.budget import Budget
from searchnode.query.listing import EVERYTHING
from searchnode.query.parameters import parse_query_string, parse_truth, parse_whole_number
from searchnode.request import split_names
from searchnode.server import openapi
from searchnode.server.access import GRANT
from searchnode.server.bodies import JSON, codings_of
from searchnode.server.context import Context, require_known
from searchnode.server.errors import HEADERS, HttpError
from searchnode.server.exports import Exports
from searchnode.service.interface import Service
from searchnode.updates import messages
from searchnode.updates.messages import ANY_VERSION, LONGEST_BODY, Write

CONDITIONS = ("If-Match", "If-None-Match")
NO_BOUNDS = re.compile(r":\.\.($|[\s)])")
VERSION = re.compile(r'(?:W/)?"[^"]*"|\*')
FORMATS = {"csv": "csv", "tab-separated-values": "tsv", "json": "json", "x-ndjson": "jsonl"}
PARAMETERS = {
    "merge": "true takes each record as a patch to the document with its id.",
    "skip_bad": "true leaves out bad records, and goes on.",
    "id_field": "The field that holds the id.",
    "format": "jsonl, json, csv, tsv or trec; by default the body tells.",
    "header_line": "Where a table's header is.",
    "encoding": "Such as cp1251; by default the body's own marks tell.",
    "delimiter": "Of a table's cells.",
    "columns": "Names, with commas, for a table without a header.",
    "quotes": "false if quotes in a table are just text.",
    "records": "The path of the JSON array that holds the documents.",
    "decimal": "The decimal mark of numbers.",
    "date_format": "Such as dmy, mdy, excel or %d/%m/%y.",
    "missing": "What stands for no number or date.",
}


class AnyText(PathConvertor):
    regex = r"[\s\S]*"  # An id may hold a line break, at which `path` would stop.


register_url_convertor("any_text", AnyText())


def add_document_routes(app: FastAPI, context: Context) -> None:
    _add_reading_routes(app, context)
    every, one = f"{context.prefix}/documents", f"{context.prefix}/documents/{{id:any_text}}"
    written = openapi.answers(api.Written, has_etag=True)

    async def write_body(service: Service, request: Request, change: Any) -> Response:
        change.codings = codings_of(request.scope)  # The writer's process undoes them.
        reading = context.bodies.read(request.scope, request.receive, LONGEST_BODY, False)
        async with reading as change.body:
            if not change.body or change.body.isspace():
                kinds = "JSON, JSON Lines or CSV" if request.method == "POST" else "a JSON object"
                raise HttpError(400, "bad_input", f"The body is empty. Send {kinds}.")
            return await _respond(service, change)

    @app.post(every, responses=written, openapi_extra=openapi.upload(PARAMETERS))
    async def add_documents(request: Request) -> Response:
        """Adds or replaces documents, all or none. Answers once they are durable and searchable."""
        return await write_body(context.writable(request, PARAMETERS), request, _upload(request))

    @app.put(one, responses=written, openapi_extra=openapi.ONE_DOCUMENT)
    async def put_document(id: str, request: Request) -> Response:
        """Adds or replaces one document."""
        change = messages.Put(id=id, **_conditions(request))
        return await write_body(context.writable(request), request, change)

    @app.patch(one, responses=written, openapi_extra=openapi.ONE_DOCUMENT)
    async def patch_document(id: str, request: Request) -> Response:
        """Changes some fields, by a JSON merge patch. A null removes its field."""
        change = messages.Patch(id=id, **_conditions(request))
        return await write_body(context.writable(request), request, change)

    @app.delete(one, responses=openapi.answers(api.DeletedDocument), openapi_extra=openapi.IF)
    async def delete_document(id: str, request: Request) -> Response:
        """Answers once the deletion is durable, and no search finds the document."""
        (service := context.service(request)).require_writable()
        if await service.document(id) is None:
            raise missing_document(id)
        return await _respond(service, messages.Delete(id=id, **_conditions(request)))

    @app.delete(every, responses=openapi.answers(api.Deleted), openapi_extra=openapi.BY_FILTER)
    async def delete_documents(request: Request) -> Response:
        """Deletes every document that the filters match, in one commit."""
        service = context.writable(request, ["filter"])
        if not (filters := parse_query_string(request.scope["query_string"]).filter):
            raise QueryError(f"Give a filter. With filter={EVERYTHING}, every document goes.")
        if any(map(NO_BOUNDS.search, filters)):  # A client's template may have lost its values.
            raise QueryError("A range has no bounds. To delete all with a value, give FIELD:*.")
        if any(_conditions(request).values()):
            raise QueryError("If-Match and If-None-Match are for one document, not for a filter.")
        return await _respond(service, messages.DeleteMatching(filters=list(filters)))


def _add_reading_routes(app: FastAPI, context: Context) -> None:
    of_tenants, of_others = Exports(), Exports()  # No tenant can hold up the operator.

    @app.get(f"{context.prefix}/documents", response_class=Response, **openapi.EXPORT)
    async def export_documents(request: Request) -> Response:
        """Streams the documents of one commit, as JSON Lines."""
        require_known(request, ["filter", "fields"])
        asked = parse_query_string(request.scope["query_string"])
        begin = partial(context.service(request).export, asked.filter or (), asked.fields)
        return await (of_tenants if GRANT in request.scope else of_others).start(begin)

    @app.get(f"{context.prefix}/documents/{{id:any_text}}", responses=openapi.DOCUMENT)
    async def get_document(id: str, request: Request) -> Response:
        """The document as it went in, with its ETag."""
        etag = ""

        async def read(budget: Budget) -> tuple[bytes, None]:
            nonlocal etag
            if (json := await context.service(request).document(id)) is None:
                raise missing_document(id)
            etag = etag_of(json)
            return json, None

        reply = await context.replies.make(read)
        reply.raw_headers.append((b"etag", etag.encode()))
        return reply


async def _respond(service: Service, write: Write) -> Response:
    outcome = await service.write(write)
    headers = {"etag": outcome.etag} if outcome.etag else HEADERS.get(outcome.status)
    return Response(outcome.body, outcome.status, headers, JSON)


def _conditions(request: Request) -> dict[str, Any]:
    """A proxy that compresses marks an ETag as weak. It still names the same document."""
    conditions = {}
    for header in CONDITIONS:
        if values := request.headers.getlist(header):
            text = ",".join(values)
            if not (versions := VERSION.findall(text)) or VERSION.sub("", text).strip(", \t"):
                raise QueryError(f"{header} takes ETags with their quotes, or {ANY_VERSION}.")
            name = header.lower().replace("-", "_")
            conditions[name] = [version.removeprefix("W/") for version in versions]
    return conditions


def _upload(request: Request) -> messages.Upload:
    given: dict[str, Any] = dict(request.query_params)
    skip_bad, merges = (parse_truth(name, given.pop(name, "no")) for name in ("skip_bad", "merge"))
    if "quotes" in given:
        given["quotes"] = parse_truth("quotes", given["quotes"])
    if "header_line" in given:
        given["header_line"] = parse_whole_number("header_line", given["header_line"]) or None
    if given.get("format", "json") not in RECORD_FORMATS:
        raise QueryError(f"format must be one of {', '.join(RECORD_FORMATS)}.")
    if "columns" in given:
        given["columns"] = split_names(given["columns"])
    media_type, _, details = request.headers.get("content-type", "").lower().partition(";")
    charset = details.partition("charset=")[2].partition(";")[0].strip(' "')
    if charset not in ("", "utf-8", "utf8"):
        given.setdefault("encoding", charset)
    likely_format = FORMATS.get(media_type.strip().partition("/")[2])
    return messages.Upload(
        likely_format=likely_format,
        options=ReadOptions(**given),
        skip_bad=skip_bad,
        merges=merges,
        **_conditions(request),
    )
