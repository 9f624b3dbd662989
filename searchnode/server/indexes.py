"""The routes for indexes and their settings."""

from typing import Any

import msgspec
from fastapi import FastAPI, Request, Response

from searchnode import api
from searchnode.errors import SettingError
from searchnode.server.context import Context, json_response
from searchnode.server.openapi import answers, takes
from searchnode.service.indexes import Indexes
from searchnode.service.listing import checked_name
from searchnode.updates import messages

INDEX = "/indexes/{name}"
IGNORED = ("rebuilding", "rebuild")


def add_settings_routes(app: FastAPI, context: Context) -> None:
    path, changed = f"{context.prefix}/settings", answers(api.ServedSettings, 202)

    @app.get(path, responses=answers(api.ServedSettings))
    async def get_settings(request: Request) -> Response:
        """The settings that are served, and how far a rebuild has got."""
        return json_response(await context.service(request).settings())

    @app.patch(path, responses=changed, openapi_extra=takes(api.SettingsChange))
    async def change_settings(request: Request) -> Response:
        """A change that needs a rebuild answers 202, and is served once that is done."""
        service = context.writable(request)
        outcome = await service.write(messages.ChangeSettings(await _settings(context, request)))
        return json_response(await service.settings(), outcome.status)


def add_index_routes(app: FastAPI, context: Context, indexes: Indexes) -> None:
    made = answers(api.IndexDetails, 201)

    @app.get("/indexes", responses=answers(api.IndexList))
    async def list_indexes() -> Response:
        """Every index, by name."""
        return json_response(api.IndexList(await indexes.summaries()))

    @app.get(INDEX, responses=answers(api.IndexDetails))
    async def get_index(name: str) -> Response:
        """Its size and its settings."""
        return json_response(await indexes.index(name).details())

    @app.put(INDEX, responses=made, openapi_extra=takes(api.SettingsChange, is_required=False))
    async def create_index(name: str, request: Request) -> Response:
        """Makes an empty index. One that is there already must have these settings."""
        service = context.writable(request)
        outcome = await service.write(messages.Create(await _settings(context, request)))
        return json_response(await indexes.index(name).details(), outcome.status)

    @app.delete(INDEX, responses=answers(api.Dropped))
    async def drop_index(name: str, request: Request) -> Response:
        """Removes the index and its files."""
        await context.writable(request).write(messages.Drop())
        return json_response(api.Dropped(name))

    @app.post(f"{INDEX}/swap", responses=answers(api.Swapped), openapi_extra=takes(api.SwapRequest))
    async def swap_indexes(name: str, request: Request) -> Response:
        """Two indexes exchange their names, at one instant."""
        service = context.writable(request)
        other = checked_name((await context.parsed(request, api.SwapRequest)).other)
        if other == name:
            raise SettingError("An index cannot be swapped with itself.")
        await service.write(messages.Swap(other))
        return json_response(api.Swapped([name, other]))


async def _settings(context: Context, request: Request) -> dict[str, Any]:
    given = msgspec.to_builtins(await context.parsed(request, api.SettingsChange))
    return {name: value for name, value in given.items() if name not in IGNORED}
