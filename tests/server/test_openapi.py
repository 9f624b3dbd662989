"""Requests that schemathesis makes up from the node's own description."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from searchnode import IndexWriter
from tests.support.logic import SCHEMA
from tests.support.processes import serving

pytestmark = pytest.mark.slow

PARTS = ("status_code", "content_type", "response_schema")
# Or nearly every request would be for an index that is not there.
ONE_INDEX = """
[[operations]]
include-path-regex = "^/indexes/.*/"
parameters = { name = "index" }
"""
CHECKS = ",".join(["not_a_server_error", *(f"{part}_conformance" for part in PARTS)])


@pytest.mark.parametrize("has_several", [False, True])
def test_no_request_gives_a_500_or_an_undescribed_response(tmp_path, has_several):
    with IndexWriter(tmp_path / "index", **SCHEMA) as writer:
        writer.add({"id": "0", "title": "0", "tags": ["0"], "year": 0})
    (tmp_path / "schemathesis.toml").write_text(ONE_INDEX)
    with serving(*(["--data", tmp_path] if has_several else [tmp_path / "index"])) as server:
        done = subprocess.run(
            [
                *(
                    Path(sys.executable).with_name("schemathesis"),
                    "run",
                    f"{server.url}/openapi.json",
                ),
                *("--checks", CHECKS, "--phases", "coverage,fuzzing", "--no-color"),
                *("--max-examples", os.environ.get("FUZZ_EXAMPLES", "25")),
                *("--seed", os.environ.get("FUZZ_SEED", "1"), "--suppress-health-check", "all"),
            ],
            cwd=tmp_path,
            env=os.environ | {"NO_PROXY": "*", "no_proxy": "*"},
            capture_output=True,
            text=True,
            timeout=900,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        metrics, paths = (server.client.get(path).text for path in ("/metrics", "/openapi.json"))
    assert not re.search(r'status="500"} [1-9]', metrics)
    routes = {path.removeprefix("/indexes/{name}") or path for path in json.loads(paths)["paths"]}
    assert all(f'route="{route}"' in metrics for route in routes)


def test_a_generated_typescript_client_type_checks_and_runs(tmp_path):
    if not shutil.which("npm"):
        pytest.skip("No Node.js; .ci/run installs it.")
    folder = shutil.copytree(Path(__file__).with_name("typescript"), tmp_path / "client")
    env = {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}

    def run(*command):
        done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    run("npm", "install", "--ignore-scripts", "--no-audit", "--no-fund", "--prefer-offline")
    with serving("--data", tmp_path / "data") as server:
        (folder / "openapi.json").write_bytes(server.client.get("/openapi.json").content)
        run("node_modules/.bin/openapi-typescript", "openapi.json", "--output", "schema.d.ts")
        run("node_modules/.bin/tsc")
        printed = json.loads(run("node", "shop.js", server.url))
    assert printed == {
        "indexed": 2,
        "found": ["lamp"],
        "brands": {"acme": 1},
        "price": 25,
        "stale": "precondition_failed",
        "seen": 1,
        "deleted": 1,
        "indexes": ["shop"],
    }
