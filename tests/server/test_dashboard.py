"""The files in docker/, against the real Prometheus and a node under load."""

import json
import shutil
import subprocess
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

import psutil
import pytest

from tests.support.budgets import options_of
from tests.support.corpora import seeded_queries
from tests.support.plans import plan_of
from tests.support.processes import client_of, eventually, serving

DOCKER = Path(__file__).parents[2] / "docker"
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
def prometheus(folder, node_url):
    config = shutil.copytree(DOCKER / "prometheus", folder) / "prometheus.yml"
    text = config.read_text().replace("127.0.0.1:8000", node_url.removeprefix("http://"))
    config.write_text(text.replace(": 5s", ": 500ms"))
    # How long a query takes is up to the machine. alerts_test.yml tests the real threshold.
    alerts = folder / "alerts.yml"
    alerts.write_text(alerts.read_text().replace("> 0.05", "> 99"))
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
    promtool("test", "rules", Path(__file__).with_name("alerts_test.yml"))


def test_every_panel_has_data(index, tmp_path):
    dashboard = json.loads((DOCKER / "grafana/dashboards/searchnode.json").read_text())
    expressions = [target["expr"] for panel in dashboard["panels"] for target in panel["targets"]]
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
        eventually(lambda: {(r["health"], r["state"]) for r in rules()} == {("ok", "inactive")})
        for expression in (each for each in expressions if "(part" in each):
            parts = {each["part"] for each in series(client, expression)}
            assert parts >= (
                {"resident", "working", "lists"} if "memory" in expression else {"terms"}
            )
        promtool("check", "metrics", input=server.client.get("/metrics").text)


def test_the_levels_of_a_plan_reach_the_dashboard(shared_index, tmp_path):
    panels = json.loads((DOCKER / "grafana/dashboards/searchnode.json").read_text())["panels"]
    (fill,) = (panel["targets"][0]["expr"] for panel in panels if panel["title"] == "Fill")
    plan_of(dynamic=9000, list=["w1"], document=["1"]).write(plan := tmp_path / "plan.json")
    with (
        serving(shared_index, "--plan", plan) as server,
        prometheus(tmp_path / "p", server.url) as client,
    ):
        found = eventually(lambda: series(client, fill))
    assert {each["level"] for each in found} == LEVELS | {"list", "document"}
