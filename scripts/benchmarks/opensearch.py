"""OpenSearch as a peer: one shard of one segment, where loopback is the only network."""

import json
import os
import shutil
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from itertools import islice
from pathlib import Path
from typing import Any

from benchmarks.lucene_reads import RUN
from benchmarks.servers import free_port, running

BULK = 5000
INDEX = {
    "settings": {"number_of_replicas": 0, "refresh_interval": -1, "translog.durability": "async"},
    "mappings": {
        "dynamic": False,
        # With offsets, its highlighter need not analyse the text again.
        "properties": {
            "text": {"type": "text", "analyzer": "whitespace", "index_options": "offsets"}
        },
    },
}
PATH = "/passages/_search?request_cache=false"


def search(q: str, highlights: bool) -> str:
    """The body of one that is like ours."""
    query = {
        "query": {"match": {"text": {"query": q, "operator": "and"}}},
        "track_total_hits": False,
    }
    marks = {
        "fields": {"text": {"fragment_size": 200, "number_of_fragments": 1}},
        "encoder": "html",
    }
    return json.dumps(query | ({"highlight": marks} if highlights else {}))


def is_isolated() -> bool:
    return [name for _, name in socket.if_nameindex()] == ["lo"]


@contextmanager
def serving(corpus: Path, folder: Path) -> Iterator[int]:
    """It indexes the corpus into `folder`, unless it is there."""
    if not is_isolated():
        sys.exit("OpenSearch starts only where loopback is the sole network interface.")
    home, port = Path(subprocess.check_output([RUN, "home"], text=True).strip()), free_port()
    program, folder = home / "libexec/opensearch", folder.absolute()
    (program / "plugins").mkdir(exist_ok=True)  # The package lacks it.
    if not folder.exists():
        shutil.copytree(program / "config", folder / "config")
        options = ("-Xms4g", "-Xmx4g", "-XX:+UseG1GC", "--add-modules=jdk.incubator.vector")
        own = (program / "config/jvm.options").read_text().splitlines()
        kept = [line for line in own if "javaagent" in line or "--add-opens" in line]
        (folder / "config/jvm.options").write_text("\n".join([*options, *kept, ""]))
    user = "nobody" if os.geteuid() == 0 else None  # It refuses to run as root.
    for each in (folder, *folder.rglob("*")) if user else ():
        shutil.chown(each, "nobody")
    settings = {
        "discovery.type": "single-node",
        "network.host": "127.0.0.1",
        "http.port": port,
        "path.data": folder / "data",
        "path.logs": folder / "logs",
        "cluster.routing.allocation.disk.threshold_enabled": "false",
    }
    command = [f"{program}/bin/opensearch", *(f"-E{k}={v}" for k, v in settings.items())]
    environment = os.environ | {
        "OPENSEARCH_PATH_CONF": str(folder / "config"),
        "OPENSEARCH_JAVA_HOME": str(home / "lib/jvm"),
    }
    with running(
        command, port, "/_cluster/health?wait_for_status=green", user=user, env=environment
    ):
        if not (folder / "indexed").exists():
            _index(port, corpus)
            (folder / "indexed").touch()
        yield port


def _index(port: int, corpus: Path) -> None:
    with closing(HTTPConnection("127.0.0.1", port)) as connection, corpus.open("rb") as lines:

        def ask(method: str, path: str, body: bytes | None = None) -> Any:
            connection.request(method, path, body, {"Content-Type": "application/json"})
            answer = json.load(connection.getresponse())
            if answer.get("error") or answer.get("errors"):
                sys.exit(f"OpenSearch refused {method} {path}: {str(answer)[:1000]}")
            return answer

        ask("DELETE", "/passages?ignore_unavailable=true")
        ask("PUT", "/passages", json.dumps(INDEX).encode())
        while some := list(islice(lines, BULK)):
            body = b"".join(b'{"index":{}}\n' + line for line in some)
            ask("POST", "/passages/_bulk?filter_path=errors,error", body)
        for step in ("_refresh", "_forcemerge?max_num_segments=1", "_refresh", "_flush"):
            ask("POST", f"/passages/{step}")
