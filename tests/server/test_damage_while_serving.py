"""Each file of an index is cut as `cp` cuts it, and put back, under the real server."""

import os

import pytest

from tests.support.budgets import cases, largest_segment, options_of
from tests.support.corpora import seeded_queries
from tests.support.processes import eventually, serving

pytestmark = [
    pytest.mark.slow,
    pytest.mark.parametrize("is_tight", [False, True], ids=["page cache", "direct"]),
]


def options(index, is_tight, **settings):
    """`options_of` ends with the memory."""
    found = options_of(index, block_cache="30KB", result_cache=0, **settings)
    return index, *(found if is_tight else found[:-2])


def restore(path, content, is_renamed):
    (restored := path.with_name("copy") if is_renamed else path).write_bytes(content)
    restored.rename(path)


def test_a_segment(own_corpus_index, is_tight):
    path = largest_segment(own_corpus_index)
    sound = path.read_bytes()
    overwritten = bytearray(sound)
    overwritten[9000::3000] = bytes(byte ^ 1 for byte in sound[9000::3000])

    def failures():
        responses = [(case, case.ask(client)) for case in cases()[:12]]
        for case, response in responses:
            if response.is_success:
                case.check_response(response)
            else:
                assert response.is_server_error
                assert "damaged_index" in response.text
                assert str(path) in response.text
        return sum(response.is_error for _, response in responses)

    with serving(*options(own_corpus_index, is_tight)) as (_, client, process):
        for damaged, is_renamed in (
            (b"", False),
            (b"", True),
            (overwritten, True),
            (overwritten, False),
        ):
            path.write_bytes(damaged)
            assert failures()
            unready = client.get("/readyz")
            assert (unready.status_code, str(path) in unready.text) == (503, True)
            assert client.get("/healthz").is_success
            assert client.get("/metrics").is_success
            restore(path, sound, is_renamed)
            eventually(lambda: client.get("/readyz").is_success)
            assert not failures()
        assert process.poll() is None


def test_commits_and_the_files_of_the_cache(index, is_tight):
    """No search needs them, so none may fail."""
    settings = {"projection_cache": "2MB", "projection_policy": "landlord-basic"}
    queries = [q for q in seeded_queries(4, 20) if " " in q][:8]

    def answers(**parameters):
        batch = [{"q": q, "fields": [], **parameters} for q in queries]
        found = client.post("/search/batch", json=batch).raise_for_status().json()
        return [each["hits"] for each in found]

    def uses_projections():
        before = client.get("/stats").json()["levels"]["projection"]["hits"]
        assert answers() == expected
        return client.get("/stats").json()["levels"]["projection"]["hits"] > before

    arguments = options(index, is_tight, projection_benefit="scan", **settings)
    with serving(*arguments) as (_, client, process):
        expected = answers(cache=False)
        for name in ("commits", "cache/directory", "cache/projections"):
            for is_renamed in (False, True):
                eventually(uses_projections)
                sound = (path := index / name).read_bytes()
                os.truncate(path, 0)
                assert answers() == expected
                restore(path, sound, is_renamed)
                assert answers() == expected
                assert client.get("/readyz").is_success
        eventually(uses_projections)
        assert process.poll() is None
