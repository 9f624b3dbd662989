"""Plans for a node that reads directly."""

import json

import pytest
from msgspec.structs import replace

from searchnode.base.disks import DISKS
from searchnode.cache.settings import CacheSettings
from searchnode.cache.shares import divide
from searchnode.cache.static.plan import CachePlan
from searchnode.index.catalog import read_catalog
from searchnode.request import Search
from searchnode.tuning.checking import check, direct_memory
from searchnode.tuning.model import cost_of
from searchnode.tuning.tuner import Tuner
from tests.support.corpora import TINY, seeded_queries, write
from tests.support.plans import plan_of
from tests.support.processes import run

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def index(tmp_path_factory, documents):
    return write(tmp_path_factory.mktemp("direct") / "index", documents)


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    path = tmp_path_factory.mktemp("log") / "queries.txt"
    path.write_text("\n".join(seeded_queries(5, 1500)))
    return path


def tune(index, log, tmp_path, *options):
    common = ("--memory", "100KB", "--strategy", "mixed", "--out", tmp_path / "plan")
    return run("tune", index, log, *common, *options)


@pytest.mark.parametrize(("disk", "price"), [("cloud", 1_040_000), ("100,50,2", 2_040_000)])
def test_the_measured_cost_is_processor_time_and_requests(index, log, tmp_path, disk, price):
    summary = json.loads(tune(index, log, tmp_path, "--disk", disk, "--json").stdout)
    assert summary["disk"]["request_nanoseconds"] == price
    assert CachePlan.read(tmp_path / "plan").memory == summary["memory"] < summary["node_memory"]
    measured, gain = summary["measured"], summary["gain"]
    for name in ("without", "with"):
        outcome = summary[f"{name}_plan"]
        requests = outcome["disk_reads"] + outcome["disk_writes"]
        cost = 1e9 * outcome["cpu_seconds"] + price * requests
        assert (outcome["memory"]["page_cache"], outcome["disk_reads"] > 0) == (0, True)
        assert measured[f"reads_{name}"] == pytest.approx(requests / outcome["queries"])
        assert measured[f"nanoseconds_{name}"] == pytest.approx(cost / outcome["queries"])
    for source in ("predicted", "measured"):
        old, new = (summary[source][f"nanoseconds_{name}"] for name in ("without", "with"))
        assert gain[source] == pytest.approx(1 - new / old)
    assert measured["reads_with"] < measured["reads_without"]


def test_the_table_has_the_requests(index, log, tmp_path):
    printed = tune(index, log, tmp_path, "--disk", "nvme").stdout
    for words in ("disk requests, predicted", "disk requests, measured", "as 120 microseconds"):
        assert words in printed


@pytest.mark.parametrize(
    ("options", "cause"),
    [(["--disk", "tape"], "give nvme, cloud"), (["--disk", "hdd", "--costs", "disk"], "only one")],
)
def test_bad_options(index, log, tmp_path, options, cause):
    result = tune(index, log, tmp_path, *options)
    assert (result.returncode, cause in result.stderr) == (2, True), result.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("blocks", [5000, 1 << 20, 1 << 30])
@pytest.mark.parametrize("store", [0, 1 << 20, 1 << 40])
def test_the_checked_nodes_have_their_caches_and_no_room_for_the_index(index, blocks, store):
    catalog = read_catalog(index)
    settings = CacheSettings(result_cache=1000, block_cache=blocks, projection_cache=store)
    memory = direct_memory(settings, catalog)
    shares = divide(replace(settings, memory=memory), memory, catalog, 1, 0)
    assert (shares.is_direct, shares.result, shares.block) == (True, 1000, blocks)
    assert shares.resident + shares.working + shares.directory + 1000 + blocks == memory
    assert bool(shares.directory) == bool(store)


def test_a_list_of_several_blocks_comes_with_its_entry_in_one_request(tmp_path):
    """The model and the node agree on that."""
    texts = [["long"] * (1 + number * 7 % 11) for number in range(4000)]
    index = write(tmp_path / "index", enumerate(texts), **TINY)
    searches = [Search("long")] * 20
    tuner = Tuner(index, searches, 0.8, disk=DISKS["cloud"])
    query = tuner.earlier_queries[0]
    assert len(query.list_blocks["long"]) > 1
    assert cost_of([*query.entries, *query.list_blocks["long"]]) == 1_040_000
    disk = check(index, searches[:1], plan_of(), 0, DISKS["cloud"]).without.disk
    assert (disk["terms"]["reads"], disk["lists"]["reads"]) == (1, 0)
