"""Requests that schemathesis makes up from the node's own description."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from searchnode import IndexWriter
from tests.support.logic import SCHEMA
from tests.support.processes import serving

pytestmark = pytest.mark.slow

PARTS = ("status_code", "content_type", "response_schema")
CHECKS = ",".join(["not_a_server_error", *(f"{part}_conformance" for part in PARTS)])


def test_no_request_gives_a_500_or_an_undescribed_response(tmp_path):
    with IndexWriter(tmp_path / "index", **SCHEMA) as writer:
        writer.add({"id": "0", "title": "0", "tags": ["0"], "year": 0})
    with serving(tmp_path / "index") as server:
        done = subprocess.run(
            [
                *(
                    Path(sys.executable).with_name("schemathesis"),
                    "run",
                    f"{server.url}/openapi.json",
                ),
                *("--checks", CHECKS, "--phases", "coverage,fuzzing", "--no-color"),
                *("--max-examples", os.environ.get("FUZZ_EXAMPLES", "40")),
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
    assert 'status="500"' not in metrics
    assert all(f'route="{path}"' in metrics for path in json.loads(paths)["paths"])
