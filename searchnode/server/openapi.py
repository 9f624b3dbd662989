"""Describes the routes from the same types that parse and encode their bodies."""

from typing import Any

import msgspec

from searchnode import api
from searchnode.request import PARAMETERS, Search
from searchnode.results import Result
from searchnode.server.exports import JSON_LINES
from searchnode.service.listing import NAME

Responses = dict[int | str, dict[str, Any]]

_BODIES = [each for each in vars(api).values() if isinstance(each, msgspec.StructMeta)]
_TYPES = [Search, Result, *(each for each in _BODIES if each is not msgspec.Struct)]
_REFERENCES, SCHEMAS = msgspec.json.schema_components(
    _TYPES, ref_template="#/components/schemas/{name}"
)
REFERENCES: dict[type, dict[str, Any]] = dict(zip(_TYPES, _REFERENCES, strict=True))
SEARCH, RESULT, ERROR = (REFERENCES[each] for each in (Search, Result, api.ErrorBody))
TEXT = {"schema": {"type": "string"}}
ANY_OBJECT = {"type": "object", "additionalProperties": True}


def complete(description: dict[str, Any]) -> dict[str, Any]:
    """Adds what FastAPI cannot know."""
    name = {"name": "name", "in": "path", "required": True}
    name["schema"] = {"type": "string", "pattern": f"^{NAME.pattern}$"}
    for path, operations in description["paths"].items():
        for operation in operations.values() if "{name}" in path else ():
            others = [each for each in operation.get("parameters", ()) if each["name"] != "name"]
            operation["parameters"] = [name, *others]
    description["security"] = [{}, {"key": []}]
    description["components"] = {
        "schemas": {title: _for_generators(schema) for title, schema in SCHEMAS.items()},
        "securitySchemes": {"key": {"type": "http", "scheme": "bearer"}},
    }
    return description


def _for_generators(schema: Any) -> Any:
    """They take a member with a default to be always there, and a bare object to be empty."""
    if isinstance(schema, list):
        return list(map(_for_generators, schema))
    if not isinstance(schema, dict):
        return schema
    if schema.get("type") == "object" and "properties" not in schema:
        schema = ANY_OBJECT | schema
    return {name: _for_generators(each) for name, each in schema.items() if name != "default"}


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
    documents = {"schema": {"anyOf": [ANY_OBJECT, {"type": "array", "items": ANY_OBJECT}]}}
    content = {"application/json": documents, JSON_LINES: TEXT, "text/csv": TEXT}
    kinds = dict.fromkeys(("merge", "skip_bad", "quotes"), "boolean") | {"header_line": "integer"}
    named = [
        {"name": name, "in": "query", "description": meaning}
        | {"schema": {"type": kinds.get(name, "string")}}
        for name, meaning in parameters.items()
    ]
    body = {"required": True, "content": content}
    return {"requestBody": body, "parameters": [*named, *IF["parameters"]]}


def takes(kind: type, is_required: bool = True) -> dict[str, Any]:
    return {"requestBody": json_content("", REFERENCES[kind]) | {"required": is_required}}


def answers(kind: type, *other_statuses: int, has_etag: bool = False) -> Responses:
    done = json_content("Done.", REFERENCES[kind]) | (ETAG if has_etag else {})
    return REFUSED | dict.fromkeys((200, *other_statuses), done)


def _of_a_search(name: str) -> dict[str, Any]:
    return _query_parameter(name, SCHEMAS["Search"]["properties"][name])


REFUSED: Responses = {
    "4XX": json_content("The request is refused.", ERROR),
    "5XX": json_content("The node is overloaded, or cannot answer for now.", ERROR),
}
ETAG = {"headers": {"ETag": TEXT}}
IF = {"parameters": [{"name": f"If-{n}", "in": "header"} | TEXT for n in ("Match", "None-Match")]}
DOCUMENT = REFUSED | {200: json_content("The document.", ANY_OBJECT) | ETAG}
ONE_DOCUMENT = IF | {"requestBody": json_content("The fields.", ANY_OBJECT) | {"required": True}}
BY_FILTER = {"parameters": [_of_a_search("filter") | {"required": True}]}
EXPORT: dict[str, Any] = {
    "responses": REFUSED | {200: {"description": "The documents.", "content": {JSON_LINES: TEXT}}},
    "openapi_extra": {"parameters": [_of_a_search("filter"), _of_a_search("fields")]},
}
SEARCH_RESPONSES = REFUSED | {
    200: json_content("The hits, best first.", RESULT)
    | {"headers": {"X-Cache": {"schema": {"type": "string", "enum": ["hit", "miss"]}}}}
}
SEARCH_IN_URL = {"parameters": list(map(_of_a_search, SCHEMAS["Search"]["properties"]))}
SEARCH_IN_BODY = {"requestBody": json_content("The search.", SEARCH) | {"required": True}}
BATCH = {
    "requestBody": json_content("The searches.", {"type": "array", "items": SEARCH})
    | {"required": True}
}
BATCH_RESPONSES = REFUSED | {
    200: json_content("The answers.", {"type": "array", "items": {"anyOf": [RESULT, ERROR]}})
}
