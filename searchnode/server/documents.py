"""The routes under /documents."""

from typing import Any

from fastapi import FastAPI, Request, Response
from starlette.convertors import PathConvertor, register_url_convertor

from searchnode.errors import QueryError
from searchnode.ingest.formats.names import RECORD_FORMATS
from searchnode.ingest.source.reading import ReadOptions
from searchnode.native.base.budget import Budget
from searchnode.query.parameters import parse_truth, parse_whole_number
from searchnode.request import split_names
from searchnode.server import openapi
from searchnode.server.bodies import JSON, Bodies, codings_of
from searchnode.server.errors import HttpError
from searchnode.server.replies import Replies
from searchnode.service.errors import missing_document
from searchnode.service.interface import Service
from searchnode.service.writer_process import LONGEST_BODY, Write

FORMATS = {"csv": "csv", "tab-separated-values": "tsv", "json": "json", "x-ndjson": "jsonl"}
PARAMETERS = {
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


def add_document_routes(app: FastAPI, service: Service, bodies: Bodies, replies: Replies) -> None:
    @app.post("/documents", responses=openapi.OBJECT, openapi_extra=openapi.upload(PARAMETERS))
    async def add_documents(request: Request) -> Response:
        """Adds or replaces documents, all or none. Answers once they are durable and searchable."""
        service.require_writable()
        write = _described_write(request)
        write.codings = codings_of(request.scope)  # The writer's process undoes them.
        async with bodies.read(request.scope, request.receive, LONGEST_BODY, False) as write.body:
            if not write.body or write.body.isspace():
                message = "The body is empty. Send JSON, JSON Lines or CSV."
                raise HttpError(400, "bad_input", message)
            return Response(await service.write(write), media_type=JSON)

    @app.get("/documents/{id:any_text}", responses=openapi.OBJECT)
    async def get_document(id: str) -> Response:
        """The document as it went in."""

        async def read(budget: Budget) -> tuple[bytes, None]:
            if (json := await service.document(id)) is None:
                raise missing_document(id)
            return json, None

        return await replies.make(read)

    @app.delete("/documents/{id:any_text}", responses=openapi.OBJECT)
    async def delete_document(id: str) -> Response:
        """Answers once the deletion is durable, and no search finds the document."""
        service.require_writable()
        if await service.document(id) is None:
            raise missing_document(id)
        return Response(await service.write(Write(deleted_id=id)), media_type=JSON)


def _described_write(request: Request) -> Write:
    given: dict[str, Any] = dict(request.query_params)
    for name in given.keys() - PARAMETERS.keys():
        message = f"There is no parameter {name[:40]!r}; there are {', '.join(PARAMETERS)}."
        raise QueryError(message, "unknown_parameter")
    skip_bad = parse_truth("skip_bad", given.pop("skip_bad", "false"))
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
    return Write(likely_format=likely_format, options=ReadOptions(**given), skip_bad=skip_bad)
