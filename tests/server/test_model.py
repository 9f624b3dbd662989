"""Random requests to a server of indexes, held to a model, while its processes are killed."""

import copy
import os
import random
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import partial

import pytest

from searchnode import Client, SearchnodeError
from searchnode.index import upkeep
from tests.support.processes import descendants, eventually, halt, serving

pytestmark = pytest.mark.slow

NAMES, WORDS, IDS = ("a", "b", "c"), ("red", "green", "blue", "cyan"), list("0123456789")
UNCERTAIN = ("unreachable", "writer_died", "stopping")


class RefusedError(Exception):
    """With the code that the server is to give."""


def new_index():
    return {"documents": {}, "keywords": []}


def index_in(model, name):
    if name not in model:
        raise RefusedError("index_not_found")
    return model[name]


def random_document(rng, id):
    return {"id": id, "text": " ".join(rng.sample(WORDS, 2)), "kind": rng.choice("xy")}


def random_step(rng, client):
    """A request, and what it does to the model."""
    name, other = rng.sample(NAMES, 2)
    index, id, kind = client.index(name), rng.choice(IDS), rng.choice("xy")
    documents = [random_document(rng, each) for each in rng.choices(IDS, k=rng.randint(1, 4))]
    patch = rng.choice([{"text": rng.choice(WORDS)}, {"kind": None}, {"more": 1}])
    keywords = rng.choice([["kind"], ["kind", "text"], []])

    def patched(document):
        return {key: value for key, value in (document | patch).items() if value is not None}

    def add(model):
        model.setdefault(name, new_index())["documents"] |= {each["id"]: each for each in documents}

    def merge(model):
        held = model.setdefault(name, new_index())["documents"]
        held[id] = patched(held.get(id, {"id": id}))

    def put_if_absent(model):
        if id in (held := model.setdefault(name, new_index())["documents"]):
            raise RefusedError("precondition_failed")
        held[id] = {"id": id, "text": "red"}

    def patch_one(model):
        if id not in (held := index_in(model, name)["documents"]):
            raise RefusedError("document_not_found")
        held[id] = patched(held[id])

    def delete_matching(model):
        if "kind" not in (held := index_in(model, name))["keywords"]:
            raise RefusedError("undeclared_field")
        held["documents"] = {k: v for k, v in held["documents"].items() if v.get("kind") != kind}

    def swap(model):
        model[name], model[other] = index_in(model, other), index_in(model, name)

    def refuse(model):
        raise RefusedError("bad_document")

    steps = [
        (6, partial(index.add, documents), add),
        (1, partial(index.add, [*documents, {"id": {}}]), refuse),
        (2, partial(index.add, [{"id": id} | patch], merge=True), merge),
        (2, partial(index.put, id, {"text": "red"}, if_absent=True), put_if_absent),
        (3, partial(index.patch, id, patch), patch_one),
        (2, partial(index.delete, id), lambda m: index_in(m, name)["documents"].pop(id, None)),
        (2, partial(index.delete_matching, f"kind:{kind}"), delete_matching),
        (1, partial(client.create_index, name), lambda m: m.setdefault(name, new_index())),
        (0.7, partial(client.drop_index, name), lambda m: index_in(m, name) and m.pop(name)),
        (1, partial(client.swap_indexes, name, other), swap),
        (
            1.5,
            partial(index.change_settings, keywords=keywords),
            lambda model: index_in(model, name).update(keywords=keywords),
        ),
    ]
    _, request, effect = rng.choices(steps, [step[0] for step in steps])[0]
    if effect is delete_matching:
        with suppress(SearchnodeError):
            index.wait_for_rebuild(60)
    return request, effect


def observed(client):
    """As a model, with the settings that each index is to get. Searches must agree with it."""
    found = {}
    for name in (each.name for each in client.indexes()):
        index = client.index(name)
        settings, documents = index.settings(), {each["id"]: each for each in index.export()}
        wanted = settings.rebuild.settings if settings.rebuilding else settings
        found[name] = {"documents": documents, "keywords": wanted.keywords}
        for word, result in zip(WORDS, index.search_all(WORDS), strict=True):
            expected = {k: v for k, v in documents.items() if word in v.get("text", "")}
            assert {hit.id: hit.fields for hit in result.hits} == expected
    return found


def kill(pids):
    """All at once. It waits, since a write that reaches a dying writer is rightly in doubt."""
    for end in (lambda pid: os.kill(pid, signal.SIGKILL), halt):
        for pid in pids:
            with suppress(ProcessLookupError):
                end(pid)


@pytest.mark.parametrize("seed", range(int(os.environ.get("MODEL_SEEDS", "1"))))
def test_every_write_is_whole_or_absent_and_none_that_was_answered_is_lost(tmp_path, seed):
    rng, model = random.Random(seed), {}
    with ExitStack() as stack, ThreadPoolExecutor(1) as thread:

        def start():
            stack.close()
            server = stack.enter_context(serving("--data", tmp_path, "--workers", 2))
            return server.process.pid, stack.enter_context(Client(server.url, retries=0))

        pid, client = start()
        for step in range(250):
            request, effect = random_step(rng, client)
            after, refusal = copy.deepcopy(model), None
            try:
                effect(after)
            except RefusedError as error:
                after, refusal = model, str(error)
            victims = descendants(pid) if step % 25 == 24 else {}
            kills_all = bool(victims) and rng.random() < 0.5
            sent = thread.submit(request)
            if victims:
                with suppress(TimeoutError):
                    sent.exception(rng.uniform(0, 0.008))
                kill([pid, *victims] if kills_all else [p for p in victims if " -m " in victims[p]])
            code = sent.exception() and sent.exception().code
            if kills_all:
                pid, client = start()
            if victims and code in UNCERTAIN:
                before, model = model, observed(client)
                assert model in (before, after), step
            else:
                model = after
                assert (code, observed(client)) == (refusal, model), step
        eventually(lambda: not any(each.rebuilding for each in client.indexes()))
        assert observed(client) == model
    assert all(upkeep.check(tmp_path / name, lambda size: None)[1] == [] for name in model)


def test_a_rebuild_that_is_killed_halfway_goes_on_after_a_restart(tmp_path):
    documents = [{"id": n, "text": f"w{n} w{n % 97} " * 10, "kind": n % 3} for n in range(40_000)]
    with serving("--data", tmp_path) as server, Client(server.url).index("a") as index:
        index.add(documents)
        index.change_settings(keywords=["kind"])
        eventually(lambda: index.settings().rebuild.done)
        index.delete(0)
        kill([server.process.pid, *descendants(server.process.pid)])
    with serving("--data", tmp_path) as server, Client(server.url).index("a") as index:
        index.wait_for_rebuild(100)
        assert index.search(facets="kind").facets == {"kind": dict.fromkeys("012", 13_333)}
        assert list(index.export()) == documents[1:]
