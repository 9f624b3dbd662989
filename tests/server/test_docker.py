"""What can be checked of docker/ without Docker. scripts/check-packages runs the build's steps."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from tests.support.processes import serving

pytestmark = pytest.mark.slow

DOCKER = Path(__file__).parents[2] / "docker"
DOCKERFILE = (DOCKER / "Dockerfile").read_text()


def test_the_health_check_tells_a_node_from_none(shared_index):
    _, *arguments = json.loads(re.search(r"^HEALTHCHECK .* CMD (.*)", DOCKERFILE, re.M)[1])

    def is_healthy(port):
        env = os.environ | {"SEARCHNODE_PORT": str(port)}
        return not subprocess.run(
            [sys.executable, *arguments], env=env, capture_output=True
        ).returncode

    with serving(shared_index, env={"SEARCHNODE_API_KEY": "secret"}) as server:
        assert is_healthy(server.client.base_url.port)
    assert not is_healthy(server.client.base_url.port)


def test_the_compose_file_names_only_what_exists():
    compose = yaml.safe_load((DOCKER / "compose.yml").read_text())
    services = compose["services"]
    build = services["node"]["build"]
    assert (DOCKER / build["context"] / build["dockerfile"]).samefile(DOCKER / "Dockerfile")
    for service in services.values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        for source in (volume.partition(":")[0] for volume in service["volumes"]):
            assert source in compose["volumes"] or (DOCKER / source).is_dir()
    (provider,) = yaml.safe_load(
        (DOCKER / "grafana/provisioning/dashboards/searchnode.yml").read_text()
    )["providers"]
    assert any(provider["options"]["path"] in volume for volume in services["grafana"]["volumes"])
