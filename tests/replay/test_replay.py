import json

import msgspec
import pytest

from searchnode.cache.projections import level
from searchnode.cache.settings import BLOCK_POLICIES, PROJECTION_POLICIES, CacheSettings
from searchnode.replay.latency import Latency
from searchnode.replay.nature import nature_of
from searchnode.replay.runner import Replay
from searchnode.request import Search
from tests.support.corpora import TINY, seeded_queries, write
from tests.support.plans import plan_of
from tests.support.processes import run

pytestmark = pytest.mark.slow

QUERIES = seeded_queries(2, 3000)
SMALL = {"result_cache": "20KB", "block_cache": "30%"}


@pytest.fixture(scope="module")
def replay(tmp_path_factory, documents):
    index = write(tmp_path_factory.mktemp("tiny"), documents, **TINY)
    return Replay(index, [Search(query) for query in QUERIES], 0.5)


@pytest.fixture
def log(tmp_path):
    path = tmp_path / "<b>&log.txt"
    path.write_text("\n".join(QUERIES))
    return path


def counts(outcome):
    times = dict.fromkeys(("cpu_seconds", "seconds", "building_seconds", "latency_ms"))
    return msgspec.to_builtins(outcome) | times


def test_only_what_follows_the_warm_up_is_counted(replay):
    searches = [Search(q) for q in ("w1 w2", "w3", "w2 w1", "w4", "w4")] + [Search("w1", k=10_001)]
    outcome = Replay(replay.directory, searches, 1 / 3).run(CacheSettings())
    result = outcome.levels["result"]
    assert (outcome.queries, outcome.refused) == (3, 1)
    assert (result.hits, result.misses, result.writes) == (2, 1, 1)
    assert not (replay.directory / "cache").exists()


@pytest.fixture(scope="module")
def without(replay):
    return replay.run(CacheSettings(**SMALL, projection_cache=0))


@pytest.mark.parametrize("policy", PROJECTION_POLICIES)
def test_every_projection_policy_saves_bytes_and_repeats_exactly(
    replay, without, policy, monkeypatch
):
    monkeypatch.setattr(level, "GREEDY_PERIOD", 500)
    settings = CacheSettings(
        **SMALL, projection_cache="500KB", projection_policy=policy, projection_benefit="scan"
    )
    first, second = replay.run(settings), replay.run(settings)
    assert counts(first) == counts(second)
    assert first.list_bytes < 0.9 * without.list_bytes


def test_nodes_side_by_side_count_as_each_does_alone(replay):
    settings = CacheSettings(projection_cache=0), CacheSettings(projection_benefit="scan")
    alone = [counts(replay.run(each)) for each in settings]
    assert alone[0] != alone[1]
    assert list(map(counts, replay.side_by_side(*settings))) == alone


def test_of_nodes_side_by_side_each_has_its_own_plan(replay):
    settings, plan = CacheSettings(), plan_of(list=["w1", "w2"])
    without, planned = replay.side_by_side(settings, settings, plans=[None, plan])
    assert (without.plan, planned.plan.items) == (None, {"list": 2})
    assert counts(without) == counts(replay.run(settings))


def test_no_block_policy_beats_the_clairvoyant(replay):
    def blocks_read(policy, size="20%", is_clairvoyant=False):
        settings = CacheSettings(projection_cache=0, block_cache=size, block_policy=policy)
        return replay.run(settings, is_clairvoyant).blocks_read

    fewest, most = blocks_read("lfu", is_clairvoyant=True), blocks_read("lfu", size=0)
    assert all(0 < fewest < blocks_read(policy) < most for policy in BLOCK_POLICIES)


def test_the_nature_of_a_log():
    nature = nature_of([Search(q) for q in ("a b", "c", "B a", "d", "a b", "e")])
    assert (nature.distinct, nature.singletons) == (4, 3)
    assert nature.hit_rate_ceiling == pytest.approx(2 / 6)
    assert nature.query_misses == {1: 1, 4: 4 / 6}
    assert nature_of([Search(q) for q in ("a b", "a -b", "a OR b", '"a b"', "b a")]).distinct == 4


def test_percentiles():
    assert Latency.of(range(1000, 0, -1)) == Latency(500.5, 500, 900, 990, 999, 1000)


def test_json_has_the_fixed_keys_and_a_sweep(replay, log):
    sweep = ("--block-cache", "10%,50%", "--block-policy", "lru,clairvoyant")
    summary = json.loads(run("replay", replay.directory, log, "--json", *sweep).stdout)
    assert summary["queries"] == 600
    assert (
        min(summary[k] for k in ("cpu_seconds", "list_bytes", "blocks_read", "postings_decoded"))
        > 0
    )
    assert all(
        {"hits", "misses", "writes", "written_bytes"} <= set(v) for v in summary["levels"].values()
    )
    runs = summary["sweeps"]["block"]
    assert [each["levels"]["block"]["policy"] for each in runs] == 2 * ["lru"] + 2 * ["clairvoyant"]
    assert summary["blocks_read"] == runs[0]["blocks_read"] > runs[1]["blocks_read"]


def test_a_report_is_one_page_that_keeps_text_as_text(replay, log, tmp_path):
    done = run("replay", replay.directory, log, "--report", tmp_path / "report.html")
    assert "queries measured  600" in done.stdout
    page = (tmp_path / "report.html").read_text()
    assert page.count("<svg") == 16
    assert page.index("What to set") < page.index("Summary")
    assert "&lt;b&gt;&amp;log.txt" in page
    assert not any(part in page for part in ("<b>", "<script", "<link", "<img", 'href="http'))


@pytest.mark.parametrize(
    "options",
    [
        ("--warmup", 1),
        ("--block-policy", "lfu,best"),
        ("--result-cache", "big"),
        ("--report", "/no/x"),
    ],
)
def test_wrong_usage(replay, log, options):
    done = run("replay", replay.directory, log, *options)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
