"""Describes the routes from the same types that parse and encode their bodies."""

from typing import Any

import msgspec

from searchnode.request import PARAMETERS, Search
from searchnode.results import Result
from searchnode.service.errors import ErrorBody

(SEARCH, RESULT, ERROR), SCHEMAS = msgspec.json.schema_components(
    (Search, Result, ErrorBody), ref_template="#/components/schemas/{name}"
)


def json_content(description: str, schema: dict[str, Any]) -> dict[str, Any]:
    return {"description": description, "content": {"application/json": {"schema": schema}}}


def _query_parameter(name: str, schema: dict[str, Any]) -> dict[str, Any]:
    parameter = {"name": name, "in": "query", "description": schema["description"]}
    declared = next(each for each in PARAMETERS.values() if each.public_name == name)
    if declared.kind is list:
        names = {"type": "array", "items": {"type": "string"}}
        return parameter | {"schema": names, "explode": not declared.has_commas}
    if "anyOf" in schema:  # A URL has no null.
        schema = next(each for each in schema["anyOf"] if each["type"] != "null")
    return parameter | {"schema": schema, "required": False}


def upload(parameters: dict[str, str]) -> dict[str, Any]:
    text = {"schema": {"type": "string"}}
    document = {"type": "object", "additionalProperties": True}
    documents = {"schema": {"anyOf": [document, {"type": "array", "items": document}]}}
    content = {"application/json": documents, "application/x-ndjson": text, "text/csv": text}
    return {
        "requestBody": {"required": True, "content": content},
        "parameters": [
            {"name": name, "in": "query", "description": meaning} | text
            for name, meaning in parameters.items()
        ],
    }


REFUSED: dict[int | str, dict[str, Any]] = {
    "4XX": json_content("The request is refused.", ERROR),
    503: json_content("The node is overloaded, or cannot answer for now.", ERROR),
}
OBJECT = REFUSED | {200: json_content("Done.", {"type": "object"})}
SEARCH_RESPONSES = REFUSED | {
    200: json_content("The hits, best first.", RESULT)
    | {"headers": {"X-Cache": {"schema": {"type": "string", "enum": ["hit", "miss"]}}}}
}
SEARCH_IN_URL = {
    "parameters": [_query_parameter(*item) for item in SCHEMAS["Search"]["properties"].items()]
}
SEARCH_IN_BODY = {"requestBody": json_content("The search.", SEARCH) | {"required": True}}
BATCH = {
    "requestBody": json_content("The searches.", {"type": "array", "items": SEARCH})
    | {"required": True}
}
BATCH_RESPONSES = REFUSED | {
    200: json_content("The answers.", {"type": "array", "items": {"anyOf": [RESULT, ERROR]}})
}
