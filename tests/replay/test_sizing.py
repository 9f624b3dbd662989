"""What a replay and `size` predict, beside a served node."""

import json
import math
import random

import pytest

from searchnode.base.disks import DISKS, Disk
from searchnode.replay.own_core import HTTP_TRIPS
from searchnode.replay.own_disk import measure_disk
from searchnode.replay.queueing import Queues, Work
from searchnode.replay.sizing import Sizer
from searchnode.request import Search
from tests.support.budgets import disk_reads, least_memory
from tests.support.corpora import seeded_queries
from tests.support.processes import run, serving

pytestmark = pytest.mark.slow

QUERIES = random.Random(0).choices(seeded_queries(5, 1500), k=4000)


@pytest.fixture
def log(tmp_path):
    (tmp_path / "log.txt").write_text("\n".join(QUERIES))
    return tmp_path / "log.txt"


@pytest.mark.parametrize("room", [None, 1.5])
def test_a_replay_has_the_hit_rates_and_the_reads_of_a_served_node(index, log, room):
    options = ("--memory", int(room * least_memory(index))) if room else ("--result-cache", "200KB")
    replayed = json.loads(run("replay", index, log, "--json", "--warmup", 0.5, *options).stdout)
    with serving(index, *options, "--deadline", 0) as server:
        stats = []
        for half in QUERIES[:2000], QUERIES[2000:]:
            for q in half:
                server.client.get("/search", params={"q": q})
            stats.append(server.client.get("/stats").json())
    for name, level in replayed["levels"].items():
        before, after = (each["levels"][name] for each in stats)
        hits, misses = (after[count] - before[count] for count in ("hits", "misses"))
        assert hits / max(hits + misses, 1) == pytest.approx(level["hit_rate"], abs=0.02), name
    assert stats[1]["levels"]["result"]["bytes"] == pytest.approx(
        replayed["levels"]["result"]["bytes"], rel=0.15
    )
    if room:
        served = disk_reads(stats[1]) - disk_reads(stats[0])
        assert served == pytest.approx(replayed["disk_reads"], rel=0.1, abs=20)


def test_the_simulation_agrees_with_the_formula_for_one_queue():
    """With exponential service at half the load, one in a hundred takes ln(100) / 500 seconds."""
    rng = random.Random(1)
    work = [Work(rng.expovariate(1000), 0, 0, 0) for _ in range(20_000)]
    queues = Queues(work, DISKS["nvme"])
    assert queues.p99_ms(500, 1) == pytest.approx(1000 * math.log(100) / 500, rel=0.15)
    assert queues.best_rate(1000 * math.log(100) / 500, 1) == pytest.approx(500, rel=0.15)
    assert Queues([Work(0, 10, 0, 2)], Disk(1000, 1, 20)).capacity(4) == pytest.approx(100)


def test_a_slower_disk_takes_more_memory_and_an_obstacle_is_named(index, log, tmp_path):
    def size(*options):
        done = run("size", index, log, "--json", "--p99", 5000, *options)
        return json.loads(done.stdout) | {"status": done.returncode}

    fast = size("--rate", 10, "--disk", "nvme", "--report", tmp_path / "size.html")
    slow = size("--rate", 10, "--disk", "0.01,1,1")
    assert least_memory(index) <= fast["memory_bytes"] < slow["memory_bytes"]
    assert (fast["disk_reads_per_query"] > 0, slow["disk_reads_per_query"]) == (True, 0)
    assert sum(fast["split"].values()) <= fast["memory_bytes"]
    assert (tmp_path / "size.html").read_text().count("<svg") == len(DISKS)
    for options, obstacle in (
        (("--rate", 1e9), "processor"),
        (("--rate", 1, "--p99", 1e-3), "latency"),
    ):
        found = size(*options, "--disk", "nvme")
        assert (found["status"], found["memory_bytes"], found["obstacle"]) == (1, None, obstacle)


def test_what_serving_adds_follows_the_speed_of_the_cores(index, monkeypatch):
    def added(round_trip):
        monkeypatch.setattr("searchnode.replay.sizing.measure_round_trip", lambda: round_trip)
        sizer = Sizer(index, [Search(q) for q in QUERIES[:100]], 0, DISKS["nvme"], 1)
        return 1 / sizer.size(1e6, 1, False).queries_per_second

    assert [added(100), added(200)] == pytest.approx([100 * HTTP_TRIPS, 200 * HTTP_TRIPS], rel=0.01)


def test_the_own_disk_is_measured(index, monkeypatch):
    monkeypatch.setattr("searchnode.replay.own_disk.SECONDS", 0.05)
    assert min(measure_disk(index)) > 0
