"""The files in docker/, against the real Prometheus and a node under load."""

import json
import os
import re
import shutil
import signal
import subprocess
import threading
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path

import psutil
import pytest
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.cog.plugins import register_default_plugins
from grafana_foundation_sdk.models.dashboard import Dashboard

from searchnode import IndexWriter
from searchnode.index import upkeep
from tests.support.budgets import options_of
from tests.support.corpora import seeded_queries
from tests.support.plans import plan_of
from tests.support.processes import client_of, eventually, halt, serving

DOCKER = Path(__file__).parents[2] / "docker"
DASHBOARD = json.loads((DOCKER / "grafana/dashboards/searchnode.json").read_text())
PANELS = [panel for panel in DASHBOARD["panels"] if panel["type"] != "row"]
LEVELS = {"result", "projection", "block"}

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        not (shutil.which("prometheus") and shutil.which("promtool")),
        reason="Prometheus is not installed; .ci/run installs it.",
    ),
]


def promtool(*arguments, **options):
    done = subprocess.run(["promtool", *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr


@contextmanager
def prometheus(folder, *node_urls, thresholds=(("> 0.05", "> 99"),)):
    """How long things take is up to the machine. alerts_test.yml tests the real thresholds."""
    config = shutil.copytree(DOCKER / "prometheus", folder) / "prometheus.yml"
    targets = json.dumps([url.removeprefix("http://") for url in node_urls])
    text = config.read_text().replace('["127.0.0.1:8000"]', targets)
    config.write_text(text.replace(": 5s", ": 500ms"))
    rules = re.sub(r"for: \d+m", "for: 1s", (folder / "alerts.yml").read_text())
    rules = re.sub(r"\[\d+m\]", "[20s]", rules)
    for former, scaled in thresholds:
        assert former in rules
        rules = rules.replace(former, scaled, 1 if len(thresholds) > 1 else -1)
    (folder / "alerts.yml").write_text(rules)
    options = [f"--config.file={config}", f"--storage.tsdb.path={folder / 'data'}"]
    command = ["prometheus", *options, "--web.listen-address=127.0.0.1:0"]
    with psutil.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            (port,) = eventually(
                lambda: [c.laddr.port for c in process.net_connections() if c.status == "LISTEN"]
            )
            with client_of(f"http://127.0.0.1:{port}/api/v1") as client:
                yield client
        finally:
            process.kill()


def series(client, expression):
    """Those that have a number, as Grafana would ask for them."""
    expression = expression.replace("$instance", ".*").replace("$__rate_interval", "10m")
    with suppress(json.JSONDecodeError):
        answer = client.get("/query", params={"query": expression}).json()
        assert answer["status"] == "success", answer
        return [each["metric"] for each in answer["data"]["result"] if each["value"][1] != "NaN"]
    return []


def has_data(client, expression):
    found = series(client, expression)
    return {each["level"] for each in found} == LEVELS if "(level" in expression else bool(found)


def test_promtool_accepts_the_configuration_and_the_rules_fire():
    promtool("check", "config", DOCKER / "prometheus/prometheus.yml")
    promtool("check", "config", "--syntax-only", DOCKER / "prometheus/compose.yml")
    promtool("test", "rules", Path(__file__).with_name("alerts_test.yml"))


def test_every_panel_has_data(index, tmp_path):
    expressions = [target["expr"] for panel in PANELS for target in panel["targets"]]
    seeds = count()

    def all_have_data():
        batch = [{"q": q, "fields": []} for q in seeded_queries(next(seeds), 100)]
        server.client.post("/search/batch", json=batch).raise_for_status()
        server.get_anew("/search", q="w1").raise_for_status()
        empty = next((each for each in expressions if not has_data(client, each)), None)
        print("Without data:", empty)
        return not empty

    def rules():
        return client.get("/rules").json()["data"]["groups"][0]["rules"]

    options = ("--workers", 2, "--projection-benefit", "scan", "--projection-cache", "8MB")
    options += (*options_of(index, 2, block_cache="100KB", result_cache="100KB"),)
    with (
        serving(index, *options, "--deadline", 0) as server,
        prometheus(tmp_path / "p", server.url) as client,
    ):
        eventually(lambda: series(client, "up == 1"))
        eventually(all_have_data)
        eventually(lambda: {rule["health"] for rule in rules()} == {"ok"})
        for expression in (each for each in expressions if "(part" in each):
            parts = {each["part"] for each in series(client, expression)}
            assert parts >= (
                {"resident", "working", "lists"} if "memory" in expression else {"terms"}
            )
        promtool("check", "metrics", input=server.client.get("/metrics").text)


def test_the_levels_of_a_plan_reach_the_dashboard(shared_index, tmp_path):
    (fill,) = (panel["targets"][0]["expr"] for panel in PANELS if panel["title"] == "Fill")
    plan_of(dynamic=9000, list=["w1"], document=["1"]).write(plan := tmp_path / "plan.json")
    with (
        serving(shared_index, "--plan", plan) as server,
        prometheus(tmp_path / "p", server.url) as client,
    ):
        found = eventually(lambda: series(client, fill))
    assert {each["level"] for each in found} == LEVELS | {"list", "document"}


def is_within(part, whole):
    if isinstance(part, dict):
        return all(is_within(value, whole.get(key)) for key, value in part.items())
    if isinstance(part, list):
        return len(part) == len(whole or ()) and all(map(is_within, part, whole or ()))
    return part == whole


def test_grafanas_own_model_keeps_every_member_of_the_dashboard():
    def through_the_model(dashboard):
        return json.loads(JSONEncoder().encode(Dashboard.from_json(dashboard)))

    register_default_plugins()
    assert is_within(DASHBOARD, through_the_model(DASHBOARD))
    misspelt = DASHBOARD | {"panels": [PANELS[0] | {"tittle": "x"}]}
    assert not is_within(misspelt, through_the_model(misspelt))
    cells = [
        (box["x"] + x, box["y"] + y)
        for box in (panel["gridPos"] for panel in DASHBOARD["panels"])
        for x in range(box["w"])
        for y in range(box["h"])
    ]
    assert len(set(cells)) == len(cells)


def test_each_alert_fires_on_its_failure_and_none_on_a_healthy_node(
    built_index, tmp_path, monkeypatch
):
    """No slow disk can be had here, so for that alert any disk is taken to be too slow."""

    def start(name, *options):
        upkeep.backup(built_index, tmp_path / name)
        nodes[name] = stack.enter_context(serving(tmp_path / name, *options))

    def fired():
        for name in ("healthy", "damaged", "small", "hasty"):
            for q in seeded_queries(next(seeds), 10):
                nodes[name].client.get("/search", params={"q": q})
        halt(nodes["paused"].process.pid, signal.SIGSTOP)
        threading.Timer(2.7, os.kill, [nodes["paused"].process.pid, signal.SIGCONT]).start()
        nodes["paused"].client.get("/search?q=w1")
        names = {node.url.removeprefix("http://"): name for name, node in nodes.items()}
        for each in series(client, 'ALERTS{alertstate="firing"}'):
            seen.add((each["alertname"].removeprefix("Searchnode"), names[each["instance"]]))
        return expected <= seen

    expected = {("Down", "leader"), ("FollowerBehind", "follower"), ("SlowQueries", "paused")}
    expected |= {("FailingRequests", "damaged"), ("Damaged", "damaged"), ("SlowDisk", "small")}
    expected |= {("CacheThrashing", "small"), ("PartialAnswers", "hasty")}
    expected |= {("OverBudget", "grown"), ("ManySegments", "grown")}
    nodes, seeds, seen = {}, count(), set()
    scaled = [("> 0.05", "> 2"), ("> 0.05", "> 0.000001"), ("> 60", "> 3")]
    with ExitStack() as stack:
        for name in ("healthy", "leader", "paused"):
            start(name, "--deadline", 0)
        start("damaged", "--block-cache", 0)
        start("small", *options_of(built_index, 1, block_cache="20KB", result_cache=0))
        start("hasty", "--deadline", 1e-6)
        start("grown", *options_of(built_index, 1, block_cache="20KB"))
        start("follower", "--follow", nodes["leader"].url)
        urls = [node.url for node in nodes.values()]
        client = stack.enter_context(prometheus(tmp_path / "p", *urls, thresholds=scaled))
        monkeypatch.setattr(IndexWriter, "_next_merge", lambda *_: None)
        with IndexWriter(tmp_path / "grown") as writer:
            for number in range(51):
                writer.add({"id": number, "text": " ".join(f"t{n}" for n in range(4000))})
                writer.commit()
        for path in (tmp_path / "damaged").glob("*.segment"):
            os.truncate(path, 1 << 14)
        halt(nodes["leader"].process.pid)
        eventually(fired)
    assert {name for _, name in seen} == nodes.keys() - {"healthy"}
    assert len(expected) == (DOCKER / "prometheus/alerts.yml").read_text().count("- alert:")
