"""From a log to a plan, and on to a replay and a server."""

import json
import random

import pytest

from searchnode import Node
from searchnode.cache.static.plan import CachePlan
from searchnode.request import Search
from searchnode.tuning.calibration import DISK, PAPERS
from searchnode.tuning.strategies import STRATEGIES
from searchnode.tuning.tuner import Tuner
from tests.support.corpora import TINY, WORDS, seeded_queries, write
from tests.support.oracle import page_of
from tests.support.plans import plan_of
from tests.support.processes import run, serving

pytestmark = pytest.mark.slow

QUERIES = seeded_queries(5, 1500)


@pytest.fixture(scope="module")
def shared_index(tmp_path_factory, documents):
    """Of small blocks, since only a list of several is worth planning."""
    return write(tmp_path_factory.mktemp("tiny") / "index", documents, **TINY)


@pytest.fixture(scope="module", params=[None, DISK], ids=["measured", "disk"])
def tuner(shared_index, request):
    return Tuner(shared_index, [Search(query) for query in QUERIES], 0.8, request.param)


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    path = tmp_path_factory.mktemp("log") / "queries.txt"
    path.write_text("\n".join(QUERIES))
    return path


@pytest.fixture(scope="module")
def pages(oracle):
    """Of the whole log: measured costs vary, and with them the queries that a plan serves."""
    return {query: oracle.page(query.split()) for query in dict.fromkeys(QUERIES)}


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_plan_loads_whole_within_its_budget(shared_index, pages, tuner, strategy):
    plan = tuner.tune(60_000, [strategy], is_raw=strategy.endswith("f")).plan
    assert (plan.strategy, plan.memory) == (strategy, 60_000)
    with Node(shared_index, plan=plan, projection_cache=0) as node:
        assert node.loading.items == {k: len(each.items) for k, each in plan.sections.items()}
        for query, page in pages.items():
            assert page_of(node.search(query)) == page
        levels = node.stats()["levels"]
    assert sum(levels[name]["hits"] for name in plan.sections) > 0
    assert sum(level["bytes"] for level in levels.values()) <= 60_000


@pytest.mark.parametrize("costs", [None, DISK], ids=["measured", "disk"])
def test_a_list_that_comes_with_its_entry_is_not_planned(shared_index, costs):
    tuner = Tuner(shared_index, [Search("w0 w250")] * 20, 0.8, costs)
    assert tuner.tune(1 << 20, ["qtfdf"]).plan.planned.list.items == ["w0"]


@pytest.mark.parametrize("is_static", [False, True])
def test_the_block_cache_keeps_room_for_terms_and_ids(tuner, is_static):
    assert tuner.tune(20_000, ["answers-lists"], is_static=is_static).plan.block_cache > 2000


def test_the_later_part_of_the_log_has_no_say(shared_index):
    searches = [Search(query) for query in ["w1 w2"] * 80 + ["w3 w4"] * 20]
    plan = Tuner(shared_index, searches, 0.8).tune(1 << 20, ["answers-lists"]).plan
    assert [search.q for search in plan.planned.result.items] == ["w1 w2"]


@pytest.mark.parametrize("q", ["w1", "w1 w2", "w10 w200 w30", "absent", "w1 " + "x" * 13])
def test_an_item_is_not_lost_to_a_low_estimate_of_its_size(shared_index, q):
    plan = Tuner(shared_index, [Search(q)] * 20, 0.8).tune(1 << 20, ["answers-lists"]).plan
    assert plan.planned.result.items == [Search(q)]


@pytest.mark.parametrize("costs", [None, DISK, PAPERS], ids=["measured", "disk", "papers"])
@pytest.mark.parametrize("q", ["rare scarce", "rare common", "absent rare", "-common", "?"])
def test_every_strategy_takes_queries_that_fetch_little_or_nothing(tmp_path, q, costs):
    index = write(tmp_path / "i", enumerate([["rare", "scarce", "common"], *[["common"]] * 40]))
    tuner = Tuner(index, [Search(q)] * 20, 0.8, costs)
    prediction = tuner.predict(tuned := tuner.tune(1 << 20))
    assert tuned.tried.keys() == STRATEGIES.keys()
    assert prediction.nanoseconds_with <= prediction.nanoseconds_without


def test_the_best_strategy_is_taken(shared_index, log, tmp_path):
    options = ("--memory", "50%", "--out", tmp_path / "plan", "--costs", "disk", "--json")
    summary = json.loads(run("tune", shared_index, log, *options).stdout)
    tried, predicted = summary["tried"], summary["predicted"]
    assert (tried.keys(), summary["strategy"]) == (STRATEGIES.keys(), min(tried, key=tried.get))
    assert predicted["nanoseconds_with"] < predicted["nanoseconds_without"]


def test_pairs_on_disk_save_blocks_that_a_small_memory_cannot(documents, tmp_path):
    """Fifty pairs recur, each time beside another word. Their lists are several blocks long."""
    index = write(tmp_path / "index", documents, **TINY)
    rng, log = random.Random(1), tmp_path / "log"
    pairs = [" ".join(rng.sample(WORDS[8:28], 2)) for _ in range(50)]
    log.write_text("".join(f"{rng.choice(pairs)} {rng.choice(WORDS[:8])}\n" for _ in range(1000)))

    def tuned(disk):
        options = ("--memory", "5KB", "--strategy", "qtfdf", "--costs", "disk", "--json")
        out = tmp_path / "plan"
        result = run("tune", index, log, *options, "--out", out, "--projection-cache", disk)
        assert CachePlan.read(out).memory == 5 * 1024
        return CachePlan.read(out).projections, json.loads(result.stdout)["with_plan"]

    (none, without), (pairs, outcome) = tuned("0"), tuned("100KB")
    assert (none, len(pairs) > 20) == ([], True)
    assert outcome["blocks_read"] < without["blocks_read"]
    assert 0 < outcome["levels"]["projection"]["bytes"] <= 100_000


def test_it_is_said_what_the_pairs_take(shared_index, log, tmp_path):
    options = ("--memory", "50%", "--costs", "disk", "--strategy", "fxs", "--out", tmp_path / "p")
    printed = run("tune", shared_index, log, *options, "--projection-cache", "100KB").stdout
    assert "directory of pairs on disk" in printed
    assert "of its 100.0 KB on disk" in printed


@pytest.mark.parametrize(("disk", "is_told"), [("0", True), ("0%", True), ("0,1MB", False)])
def test_it_is_said_when_a_plans_pairs_have_no_cache(shared_index, log, tmp_path, disk, is_told):
    plan_of(projections=[("w1", "w2")]).write(plan := tmp_path / "plan.json")
    result = run("replay", shared_index, log, "--plan", plan, "--projection-cache", disk)
    assert (result.returncode, "left out" in result.stderr) == (0, is_told), result.stderr


def test_tune_then_replay_then_serve(shared_index, log, tmp_path):
    """With fixed costs: where blocks are timed as cheap, the best plan may well read more."""
    out = tmp_path / "plan.json"
    options = ("--memory", "50%", "--out", out, "--strategy", "mixed", "--costs", "disk")
    tuned = run("tune", shared_index, log, *options)
    assert tuned.returncode == 0, tuned.stderr
    for words in (
        "trained on the first 1,200",
        "predicted",
        "measured",
        "result, dynamic",
        "fifth",
    ):
        assert words in tuned.stdout
    plan = CachePlan.read(out)

    common = ["replay", shared_index, log, "--warmup", "0", "--json", "--projection-cache", "0"]
    planned = json.loads(run(*common, "--plan", out, "--report", tmp_path / "r.html").stdout)
    budgets = ["--result-cache", plan.memory // 5, "--block-cache", plan.memory * 4 // 5]
    assert planned["blocks_read"] < json.loads(run(*common, *budgets).stdout)["blocks_read"]
    assert planned["plan"]["blocks_read"] > 0
    assert planned["levels"].keys() == {"result", "projection", "block", *plan.sections}

    with serving(shared_index, "--plan", out, "--workers", 2) as server:
        for query in QUERIES[:50]:
            server.get_anew("/search", q=query)
        metrics = server.client.get("/metrics").text
        levels = server.client.get("/stats").json()["levels"]
    del levels["projection"]
    assert sum(level["capacity_bytes"] for level in levels.values()) <= plan.memory
    assert all(f'cache_hits_total{{level="{level}"}}' in metrics for level in plan.sections)
    assert sum(levels[level]["hits"] for level in plan.sections) > 25


@pytest.mark.parametrize(
    ("options", "status", "cause"),
    [
        (["--memory", "lots"], 2, "give a size"),
        (["--memory", "0"], 2, "nothing to plan"),
        (["--projection-cache", "lots"], 2, "--projection-cache"),
        (["--strategy", "magic"], 2, "choose from best"),
        (["--train", "1"], 2, "between 0 and 1"),
        (["--train", "0.001"], 1, "to train on"),
    ],
)
def test_bad_options(shared_index, log, tmp_path, options, status, cause):
    result = run("tune", shared_index, log, "--memory", "1MB", "--out", tmp_path / "p", *options)
    assert (result.returncode, cause in result.stderr) == (status, True), result.stderr
    assert not list(tmp_path.iterdir())
