"""What every route needs."""

from collections.abc import Collection
from typing import NamedTuple, TypeVar

import msgspec
from fastapi import Request, Response

from searchnode.base.malformed import why_malformed
from searchnode.errors import QueryError, SettingError
from searchnode.server.access import GRANT
from searchnode.server.bodies import JSON, Bodies
from searchnode.server.controls import Controls
from searchnode.server.replies import Replies
from searchnode.service.interface import Service
from searchnode.service.tenant import service_for

LONGEST_SETTINGS = 16 << 20
# Keys of the ASGI scope, for the logs: the searches that a request had, and why it was refused.
SEARCHES, ERROR = "searchnode.searches", "searchnode.error"

Parsed = TypeVar("Parsed")


class Context(NamedTuple):
    server: Service
    prefix: str  # of an index's routes
    bodies: Bodies
    replies: Replies
    controls: Controls

    def service(self, request: Request) -> Service:
        """Of the index that the path names, and within the request's key."""
        return service_for(self.server, request.path_params.get("name"), request.scope.get(GRANT))

    def writable(self, request: Request, parameters: Collection[str] = ()) -> Service:
        """A parameter that a write ignored might have been meant to limit it."""
        (service := self.service(request)).require_writable()
        require_known(request, parameters)
        return service

    async def parsed(self, request: Request, kind: type[Parsed]) -> Parsed:
        """No body stands for an empty object."""
        async with self.bodies.read(request.scope, request.receive, LONGEST_SETTINGS) as body:
            try:
                return msgspec.json.decode(body.strip() or b"{}", type=kind)
            except msgspec.ValidationError as error:
                cause = str(error).replace("`$.", "`")[:300]
                names = ", ".join(getattr(kind, "__struct_encode_fields__", ()))
                raise SettingError(
                    f"{cause}{f'; there are {names}' * ('unknown' in cause)}."
                ) from None
            except (ValueError, RecursionError) as error:
                message = f"The body is not a JSON object: {why_malformed(error, body)}."
                raise QueryError(message, "bad_json") from None


def require_known(request: Request, parameters: Collection[str]) -> None:
    for name in request.query_params.keys() - set(parameters):
        known = f"there are {', '.join(parameters)}" if parameters else "this route takes none"
        raise QueryError(f"There is no parameter {name[:40]!r}; {known}.", "unknown_parameter")


def json_response(value: object, status: int = 200) -> Response:
    return Response(msgspec.json.encode(value), status, media_type=JSON)
