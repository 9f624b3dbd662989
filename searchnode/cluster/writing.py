"""Sends each part of a write to the writer of the shard that owns its ids."""

import asyncio
import time
from collections import defaultdict
from contextlib import ExitStack
from itertools import count
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import replace

from searchnode import api
from searchnode.client.connection import Exchange, Target
from searchnode.cluster.collection import Collection
from searchnode.cluster.manifest import read_epoch, shard_of
from searchnode.cluster.messages import WRITE, NodeAddress, encode
from searchnode.cluster.numbering import Numbering
from searchnode.cluster.replicas import ShardDownError, error_of
from searchnode.cluster.tracking import State, Tracker
from searchnode.errors import SearchnodeError
from searchnode.index.schema.documents import id_key, key_of
from searchnode.index.schema.fields import FieldTerms
from searchnode.query.listing import prepared_listing
from searchnode.server.errors import status_of
from searchnode.store.failures import storage_error
from searchnode.updates import messages
from searchnode.updates.codings import decoded
from searchnode.updates.editor import conditional_batch, patch_without_id, read_upload
from searchnode.updates.messages import LONGEST_BODY, Change, Edit, Edits, Outcome, Reply
from searchnode.updates.plans import plan_under_way
from searchnode.updates.wording import for_http

# A write waits so long for a writer that is restarting, or for the nodes of a new build.
LONGEST_WAIT, RETRY_EVERY = 30.0, 0.1
LONGEST_COMMIT = 600.0
UNDONE = ("fenced", "shard_down")

Part = tuple[int, Outcome | SearchnodeError]  # with its shard

_decode_reply = msgspec.msgpack.Decoder(Reply).decode


class Writing:
    def __init__(self, tracker: Tracker, key: str | None) -> None:
        self._tracker, self._key = tracker, key

    async def make(self, change: Change) -> Outcome:
        """Returns once it is durable, and every worker of this integrator finds it."""
        collection, directory = (await self._tracker.latest()).collection, self._tracker.directory
        written = api.Written(0, 0, 0, 0, 0, [], [])
        if isinstance(change, messages.Upload):
            change = await asyncio.to_thread(_read, change, collection, directory, written)
        elif isinstance(change, messages.DeleteMatching):
            change = await asyncio.to_thread(_with_terms, change, collection)
        parts = await self._deliver([change])
        state = await self._tracker.advance(sorted({shard for shard, _ in parts}))
        written.documents = state.collection.whole.catalog.documents
        return _outcome_of(change, parts, written)

    async def _deliver(self, changes: list[Change]) -> list[Part]:
        """It sends again only what is certain not to have been made."""
        parts, latest = list[Part](), time.monotonic() + LONGEST_WAIT
        while True:
            state = await self._tracker.latest()
            split, changes = _split(changes, len(state.shards)), []
            outcomes = await asyncio.gather(*(self._send(state, *each) for each in split.items()))
            for (shard, change), outcome in zip(split.items(), outcomes, strict=True):
                is_undone = isinstance(outcome, SearchnodeError) and outcome.code in UNDONE
                if is_undone and time.monotonic() < latest:
                    changes.append(change)
                else:
                    parts.append((shard, outcome))
            if not changes:
                return parts
            await asyncio.sleep(RETRY_EVERY)

    async def _send(self, state: State, shard: int, change: Change) -> Outcome | SearchnodeError:
        """On a new connection, since the loss of one that was idle would leave it in doubt."""
        connection, address = Exchange(), state.topology.writers[shard]
        try:
            if address is None:
                raise ConnectionError
            await asyncio.wait_for(connection.open(target := Target(address.url, self._key)), 1)
        except OSError:
            return ShardDownError(shard, "it has no writer just now. Nothing was written to it.")
        epoch = read_epoch(state.topology.manifest.paths(self._tracker.directory)[shard])
        request = target.request("POST", WRITE, encode(replace(change, epoch=epoch)))
        try:
            status, body = await self._while_it_writes(address, connection, request)
        finally:
            connection.close()
        if status == 200:
            return _decode_reply(body).unpacked()
        if status:
            return error_of(status, body)
        message = f"The writer of shard {shard} died. Its part was made whole or not at all."
        return SearchnodeError(message, "writer_died")

    async def _while_it_writes(
        self, address: NodeAddress, connection: Exchange, request: bytes
    ) -> tuple[int, bytes]:
        """A writer that has been replaced gets a moment more."""
        asking = asyncio.create_task(connection.ask(request))
        latest = time.monotonic() + LONGEST_COMMIT
        try:
            while not (await asyncio.wait([asking], timeout=1))[0]:
                if time.monotonic() > latest:
                    return 0, b""
                if address not in self._tracker.state.topology.writers:
                    latest = min(latest, time.monotonic() + 1)
            return asking.result()
        finally:
            asking.cancel()


class _Gathered:
    """A Loader's destination. It refuses what a writer would, before any shard is written to."""

    is_new = False

    def __init__(
        self, collection: Collection, merges: bool, directory: Path, stack: ExitStack
    ) -> None:
        self.schema, self._collection = collection.whole.catalog.schema, collection
        self._merges, self._numbering = merges, Numbering(directory, stack)
        plan, self.edits = plan_under_way(directory), list[Edit]()
        self._checks = [FieldTerms(self.schema), *([FieldTerms(plan.schema)] if plan else ())]
        self._is_there: dict[bytes, bool] = {}  # after the edits so far
        self._found_absent: set[bytes] = set()

    def __contains__(self, document_id: str | int) -> bool:
        if (key := id_key(document_id)) not in self._is_there and not self._collection.has(key):
            self._found_absent.add(key)
            return False
        return self._is_there.get(key, True)

    def add_parsed(self, document: dict[str, Any], json: bytes, id_field: str) -> None:
        key = key_of(document, id_field)
        for fields in self._checks:
            fields.of(document)
        self.edits.append(Edit(key, json, id_field, key in self._found_absent))
        self._found_absent.discard(key)
        self._is_there[key] = True

    def delete(self, document_id: str | int) -> bool:
        self.edits.append(Edit(key := id_key(document_id), None))
        self._is_there[key] = False
        return False  # The shards count them.

    def free_number(self, start: int) -> int:
        if self._merges:
            raise patch_without_id()
        first = start or self._collection.whole.catalog.documents + len(self.edits) + 1
        numbers = count(max(first, self._numbering.lowest_free()))
        self._numbering.last = number = next(each for each in numbers if each not in self)
        return number


def _read(
    upload: messages.Upload, collection: Collection, directory: Path, written: api.Written
) -> Edits:
    try:
        with ExitStack() as stack:
            gathered = _Gathered(collection, upload.merges, directory, stack)
            body = decoded(upload.body, upload.codings, LONGEST_BODY)
            read_upload(gathered, upload, body, written)
    except SearchnodeError as error:
        raise type(error)(for_http(error.message), error.code) from None
    except OSError as error:
        raise storage_error(directory, error) from None
    if (upload.if_match or upload.if_none_match) and len(gathered.edits) > 1:
        raise conditional_batch()
    edits = Edits(edits=gathered.edits, merges=upload.merges)
    return replace(edits, if_match=upload.if_match, if_none_match=upload.if_none_match)


def _with_terms(change: messages.DeleteMatching, collection: Collection) -> Change:
    terms: list[bytes] = []
    prepared_listing(collection.whole, change.filters, has_term=collection.noting(terms))
    return replace(change, terms=terms)


def _split(changes: list[Change], shards: int) -> dict[int, Change]:
    """They are one change, or parts of one."""
    if isinstance(first := changes[0], messages.Put | messages.Patch | messages.Delete):
        return {shard_of(id_key(first.id), shards): first}
    if not isinstance(first, Edits):
        return dict.fromkeys(range(shards), first)
    edits: defaultdict[int, list[Edit]] = defaultdict(list)
    for edit in (each for change in changes if isinstance(change, Edits) for each in change.edits):
        edits[shard_of(edit.key, shards)].append(edit)
    return {shard: replace(first, edits=own) for shard, own in sorted(edits.items())}


def _outcome_of(change: Change, parts: list[Part], written: api.Written) -> Outcome:
    failures = [(shard, each) for shard, each in parts if isinstance(each, SearchnodeError)]
    if failures and len(parts) == 1:
        raise failures[0][1]
    shards, etag = [], None
    for shard, part in sorted(parts, key=lambda each: each[0]):
        if isinstance(part, SearchnodeError):
            shards.append(api.ShardOutcome(shard, 0, 0, api.ErrorDetail(part.code, part.message)))
            continue
        own, etag = defaultdict(int, msgspec.json.decode(part.body)), part.etag
        shards.append(api.ShardOutcome(shard, own["indexed"], own["deleted"]))
        written.indexed += own["indexed"]
        written.replaced += own["replaced"]
        written.deleted += own["deleted"]
        written.notes += [f"Shard {shard}: {note}" for note in own["notes"] or ()]
    if failures:
        return _partly_written(failures, shards)
    body: object = replace(written, shards=shards)
    if isinstance(change, messages.Delete):
        body = api.DeletedDocument(written.deleted, written.documents)
    elif isinstance(change, messages.DeleteMatching):
        body = api.Deleted(written.deleted)
    return Outcome(msgspec.json.encode(body), etag=etag if written.indexed == 1 else None)


def _partly_written(
    failures: list[tuple[int, SearchnodeError]], shards: list[api.ShardOutcome]
) -> Outcome:
    shard, error = failures[0]
    is_uniform = len(failures) == len(shards) and len({each.code for _, each in failures}) == 1
    detail = api.ErrorDetail(error.code, error.message)
    if not is_uniform:
        message = f"{len(failures)} of {len(shards)} shards failed. Shard {shard}: {error.message}"
        detail = api.ErrorDetail("partly_written", message)
    return Outcome(msgspec.json.encode(api.ErrorBody(detail, shards)), status_of(error))
