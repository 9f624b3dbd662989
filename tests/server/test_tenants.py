"""Keys that are limited to some indexes, documents and fields."""

import json
import random
import time

import pytest

from searchnode import Client, IndexWriter, SearchnodeError
from searchnode.errors import SettingError
from tests.support.processes import eventually, serving

pytestmark = pytest.mark.slow

API_KEY = "the key to all"
TENANTS = ("north", "south", "west")
COMMON = ["apple", "applet", "table", "stable", "green", "grain"]
VISIBLE = ["id", "title", "body", "kind", "price"]
SETTINGS = {
    "keywords": ["tenant", "kind", "note"],
    "numbers": ["price"],
    "texts": ["title", "body"],
}


def own_words(tenant):
    """Each is one letter from a word of the other tenants, so that typos and prefixes reach it."""
    return [f"{stem}{tenant[0]}" for stem in ("marble", "window", "orchard")]


def documents_of(rng, tenant, count):
    def text():
        return " ".join(rng.choices(COMMON + own_words(tenant), k=rng.randint(1, 5)))

    base = 1000 * (TENANTS.index(tenant) + 1)
    return [
        {"id": f"{tenant}-{n}", "tenant": tenant, "title": text(), "body": text()}
        | {"kind": rng.choice(["shared", f"{tenant}kind"]), "price": base + rng.randrange(1000)}
        | {"note": f"confidential{tenant}"}
        for n in range(count)
    ]


@pytest.fixture(scope="module")
def documents():
    rng = random.Random(0)
    every = [each for tenant in TENANTS for each in documents_of(rng, tenant, 1500)]
    return rng.sample(every, len(every))


@pytest.fixture(scope="module")
def server(tmp_path_factory, documents):
    """Beside the shared indexes, each has a twin with only the first tenant's visible fields."""
    data = tmp_path_factory.mktemp("tenants")
    own = [{k: d[k] for k in VISIBLE} for d in documents if d["tenant"] == TENANTS[0]]
    for language in ("english", None):
        for name, held in (f"all-{language}", documents), (f"own-{language}", own):
            with IndexWriter(data / name, language=language, **SETTINGS) as writer:
                for document in held:
                    writer.add(document)
    with serving("--data", data, "--workers", 2, env={"SEARCHNODE_API_KEY": API_KEY}) as server:
        yield server


@pytest.fixture(scope="module")
def admin(server):
    with Client(server.url, API_KEY) as client:
        yield client


def send(server, key, method, path, **options):
    return server.client.request(
        method, path, headers={"Authorization": f"Bearer {key}"}, **options
    )


def random_search(rng):
    """Its words are never another tenant's, so that none in an answer can be an echo."""
    words = [*COMMON, *own_words("north"), "marble", "windowx", "orchar", "confidential", "aple"]
    q = rng.choice([" ", " ", " OR ", " -"]).join(rng.choices(words, k=rng.randint(1, 3)))
    choices = {
        "q": [q, q, q, f'"{q}"', f"title:{q}", "*"],
        "mode": ["all", "any", "instant", "instant"],
        "prefix": [True, False],
        "typos": [True, False],
        "facets": ["kind", "kind,price"],
        "own_filter": [False],
        "filter": ["kind:shared", "price:0.. OR kind:shared", "-kind:shared", "price:1500.."],
        "stats": ["price"],
        "ranges": ["price:0,1500,2000"],
        "sort": ["-price", "kind"],
        "distinct": ["kind"],
        "highlight": ["title", "note", "title,body"],
        "fields": [["note"], ["title", "tenant"]],
        "snippets": [True],
        "explain": [True],
    }
    chosen = {name: rng.choice(each) for name, each in choices.items() if rng.random() < 0.3}
    return {"q": q, "count": True} | chosen


@pytest.mark.parametrize("language", ["english", None])
def test_an_answer_holds_nothing_of_another_tenant_nor_of_a_hidden_field(server, admin, language):
    rng, path = random.Random(1), f"/indexes/all-{language}/search"
    keys = [
        admin.create_key(indexes=["*"], filter=f"tenant:{each}", fields=VISIBLE).key
        for each in TENANTS
    ]
    foreign = ["south", "west", "confidentialn", *own_words("south"), *own_words("west")]
    answered = compared = 0
    for _ in range(400):
        search = random_search(rng)
        for key in (API_KEY, keys[1]) * 2:  # They fill the caches.
            send(server, key, "POST", path, json=search)
        is_batch = rng.random() < 0.2
        response = send(
            server,
            keys[0],
            "POST",
            path + "/batch" * is_batch,
            json=[search] if is_batch else search,
        )
        assert [word for word in foreign if word in response.text] == [], search
        if "error" in (answer := response.json()[0] if is_batch else response.json()):
            continue
        answered += bool(answer["hits"])
        assert all(hit["fields"].keys() <= set(VISIBLE) for hit in answer["hits"])
        assert (answer.get("stats", {}).get("price", {}).get("max") or 0) < 2000
        alone = search | {"in": "title,body"}
        twin = send(server, API_KEY, "POST", path.replace("all-", "own-"), json=alone).json()
        if not (search.get("typos") or search.get("mode") == "instant"):
            compared += 1
            for part in ("total", "facets", "stats", "ranges"):
                assert answer.get(part) == twin.get(part), (part, search)
    assert (answered > 200, compared > 200) == (True, True)


def test_the_limit_holds_on_every_route(server, admin, documents):
    key = admin.create_key(indexes=["all-None"], filter="tenant:north", fields=["id", "price"]).key
    own = [{"id": d["id"], "price": d["price"]} for d in documents if d["tenant"] == "north"]
    with Client(server.url, key).index("all-None") as tenant:
        assert list(tenant.export()) == own
        assert (tenant.document(own[0]["id"]), tenant.document("south-0")) == (own[0], None)
        assert (tenant.stats()["documents"], tenant.stats()["fields"]) == (
            1500,
            {"price": "number"},
        )
        for probe in {"filter": "note:x"}, {"facets": "tenant"}, {"q": "title:apple"}:
            with pytest.raises(SearchnodeError):
                tenant.search(**probe)
    allowed = {"GET search", "POST search", "POST search/batch", "GET stats", "GET documents"}
    allowed |= {"GET documents/{id}"}
    for path, methods in send(server, key, "GET", "/openapi.json").json()["paths"].items():
        for method in map(str.upper, methods):
            for name in ("all-None", "own-None"):
                sent = path.replace("{name}", name).replace("{id}", "north-0")
                body = [] if "batch" in path else {}
                status = send(server, key, method, sent, json=body).status_code
                route = f"{method} {path.removeprefix('/indexes/{name}/')}"
                is_allowed = path in ("/healthz", "/readyz") or (
                    route in allowed and "all-" in sent
                )
                assert status in ((200,) if is_allowed else (403, 404)), (method, sent)
    found = send(server, key, "GET", "/indexes/all-None/search?k=0&count=1").json()
    assert found["total"] == 1500


def test_a_key_ends_when_it_is_revoked_or_expires(server, admin):
    def statuses(key):
        headers = {"Authorization": f"Bearer {key}", "Connection": "close"}
        path = "/indexes/all-None/search?q=apple"
        return {server.client.get(path, headers=headers).status_code for _ in range(8)}

    made, brief = (admin.create_key(indexes=["*"], expires=at) for at in (None, time.time() + 2))
    assert (statuses(made.key), statuses(made.key[:-1])) == ({200}, {401})
    listed = send(server, API_KEY, "GET", "/keys").text
    assert (made.id in listed, made.key[-20:] in listed) == (True, False)
    admin.revoke_key(made.id)
    assert statuses(made.key) == {401}
    eventually(lambda: statuses(brief.key) == {401}, 20)
    assert brief.id not in send(server, API_KEY, "GET", "/keys").text


@pytest.mark.parametrize(
    ("wanted", "cause"),
    [
        ({"indexes": None}, "Name the key's indexes"),
        ({"filter": "tenat:north"}, "In the key's filter"),
        ({"filter": " "}, "filter is empty"),
        ({"expires": "2001-01-01"}, "has passed"),
        ({"expires": 1e18}, "seconds since 1970"),
    ],
)
def test_a_key_that_would_not_work_is_not_made(admin, wanted, cause):
    with pytest.raises(SettingError, match=cause):
        admin.create_key(**{"indexes": ["all-None"]} | wanted)


def test_a_server_of_one_index_has_keys_too_and_they_outlast_it(tmp_path):
    with IndexWriter(tmp_path, keywords=["tenant"]) as writer:
        for tenant in TENANTS:
            writer.add({"id": tenant, "tenant": tenant})
    env = {"SEARCHNODE_API_KEY": API_KEY, "SEARCHNODE_SEARCH_KEY": "reads"}
    with serving(tmp_path, env=env) as server, Client(server.url, API_KEY) as admin:
        key = admin.create_key(filter="tenant:west").key
        assert send(server, "reads", "GET", "/keys").status_code == 403
    assert key not in json.dumps([path.read_text() for path in (tmp_path / "keys").iterdir()])
    with serving(tmp_path, env=env) as server, Client(server.url, API_KEY) as admin:
        assert [hit["id"] for hit in send(server, key, "GET", "/search").json()["hits"]] == ["west"]
        admin.change_settings(keywords=[])
        admin.wait_for_rebuild(60)
        assert send(server, key, "GET", "/search").status_code == 403


def test_a_change_of_settings_does_not_open_hidden_fields_to_matching(admin, server):
    admin.create_index("changing", texts=["title", "note"], rank="sales")
    (index := admin.index("changing")).put(1, {"title": "boot", "note": "hush", "sales": 3})
    made = admin.create_key(indexes=["changing"], fields=["title"])
    assert ["rank field" in note for note in made.notes] == [True]
    with Client(server.url, made.key).index("changing") as tenant:
        assert tenant.search("hush").total == 0
        index.change_settings(texts=["note"])
        index.wait_for_rebuild(60)
        with pytest.raises(SearchnodeError, match="no longer be searched"):
            tenant.search("hush")
