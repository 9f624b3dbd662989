"""The routes under /keys."""

import asyncio
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from fastapi import FastAPI, Request, Response

from searchnode import api
from searchnode.errors import NoIndexError, QueryError, SettingError, StorageError
from searchnode.index.schema.settings import new_schema
from searchnode.server.context import Context, json_response
from searchnode.server.openapi import answers, takes
from searchnode.service.interface import Service
from searchnode.service.keys import EVERY_INDEX, Keys, described, view_of

OF_FIELDS = ("id_field", "keywords", "numbers", "dates", "texts", "weights", "positions")
UNGUARDED = "This server has no API key, so a client that sends no key can read everything."
RANKED = "The index's rank field is hidden, but its values can be told from the scores."
UNSEARCHABLE = (
    "Words are matched in hidden fields too, though those are never shown. To prevent that, "
    "declare each of the key's fields, and those with text under texts."
)

Outcome = TypeVar("Outcome")


def add_key_routes(app: FastAPI, context: Context, keys: Keys) -> None:
    @app.post("/keys", responses=answers(api.NewKey), openapi_extra=takes(api.KeyRequest))
    async def create_key(request: Request) -> Response:
        """Makes a key that can only search and read, within some indexes, a filter and fields."""
        context.writable(request)
        key = described(await context.parsed(request, api.KeyRequest))
        notes = [] if "authorization" in request.headers else [UNGUARDED]
        if not context.prefix:
            notes += await _check(key, context.server)
        elif not key.indexes:
            raise SettingError(f'Name the key\'s indexes, or give ["{EVERY_INDEX}"] for all.')
        else:
            for name in (each for each in key.indexes if each != EVERY_INDEX):
                try:
                    notes += await _check(key, context.server.index(name))
                except NoIndexError:
                    notes.append(f"There is no index {name!r} yet.")
        hides_matches = key.fields is not None and EVERY_INDEX not in key.indexes
        hides_matches &= set(notes) <= {UNGUARDED, RANKED}
        create = partial(keys.create, key, list(dict.fromkeys(notes)), hides_matches)
        return json_response(await _stored(create))

    @app.get("/keys", responses=answers(api.KeyList))
    async def list_keys() -> Response:
        """The keys that have not expired, without their secrets."""
        return json_response(api.KeyList(await _stored(keys.all)))

    @app.delete("/keys/{id}", responses=answers(api.Revoked))
    async def revoke_key(id: str, request: Request) -> Response:
        """Revokes a key, from the next request on."""
        context.writable(request)
        await _stored(lambda: keys.revoke(id))
        return json_response(api.Revoked(id))


async def _check(key: api.Key, index: Service) -> list[str]:
    """Returns notes."""
    settings, view = await index.settings(), view_of(key)
    schema = new_schema(**{name: getattr(settings, name) for name in OF_FIELDS})
    try:
        view.parsed_filters(schema)
    except QueryError as error:
        raise SettingError(f"In the key's filter: {error}") from None
    notes = [UNSEARCHABLE] * (key.fields is not None and view.searched_fields(schema) is None)
    return notes + [RANKED] * (settings.rank is not None and not view.shows(settings.rank))


async def _stored(work: Callable[[], Outcome]) -> Outcome:
    try:
        return await asyncio.to_thread(work)
    except OSError as error:
        raise StorageError(f"The keys cannot be read or written: {error.strerror}.") from None
