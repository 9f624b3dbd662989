"""`--memory` on the commands, and a server whose index does not fit."""

import json
import math
import random
import re
import shutil
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial

import httpx
import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

from searchnode.cache.settings import CacheSettings
from searchnode.server.access import Access
from searchnode.service.interface import Limits
from searchnode.service.node_service import NodeService
from tests.support.budgets import cases, corpus, disk_reads, least_memory, options_of
from tests.support.corpora import write
from tests.support.processes import client_of, eventually, halt, run, serving, serving_here

pytestmark = pytest.mark.slow

ANEW = {"Connection": "close"}
READ_PARTS = {"terms", "lists", "positions", "ids", "documents", "columns", "resident"}


def parts_read(disk):
    return {part for part, counts in disk.items() if counts["reads"]}


def least_for(*arguments):
    refused = run(*arguments, "--memory", "1MB")
    assert refused.returncode
    assert "Traceback" not in refused.stderr
    return re.search(r"The least that will do is (\d+MB)", " ".join(refused.stderr.split()))[1]


def test_search_and_replay_work_in_the_least_that_they_name(own_corpus_index, tmp_path):
    search = "search", own_corpus_index, "w1 w2", "--json"
    found = [run(*search, *options) for options in ((), ("--memory", least_for(*search)))]
    assert json.loads(found[0].stdout)["hits"] == json.loads(found[1].stdout)["hits"] != []

    (log := tmp_path / "log.jsonl").write_text("\n".join(json.dumps(c[0]) for c in cases()[:30]))
    replay = "replay", own_corpus_index, log, "--json", "--warmup", 0
    assert not run(*replay, "--memory", least_for(*replay)).returncode
    outcome = json.loads(run(*replay, *options_of(own_corpus_index)).stdout)
    assert parts_read(outcome["disk"]) >= {"terms", "ids", "positions", "columns"}
    assert outcome["disk_reads"] == disk_reads(outcome)
    assert outcome["disk_bytes"] == sum(each["bytes"] for each in outcome["disk"].values())
    assert 0 < outcome["memory"]["terms"] < sum(outcome["memory"].values())
    assert sum(outcome["memory"].values()) <= least_memory(own_corpus_index)


def test_four_workers_share_the_least_that_they_name(own_corpus_index):
    options = own_corpus_index, "--workers", 4, "--block-cache", "4MB", "--result-cache", 0
    exact = least_memory(own_corpus_index, 4, block_cache="4MB", result_cache=0)
    assert least_for("serve", *options, "--port", 0) == f"{math.ceil(exact / 2**20)}MB"
    with serving(*options, "--memory", exact) as server:
        reads = []
        for _ in range(4):
            for case in cases()[:15]:
                case.check_response(case.ask(server.client, headers=ANEW))
            reads.append(disk_reads(server.get_anew("/stats").json()))
        assert 0 < reads[1] == reads[3]


def here(index, block_cache):
    settings = {"result_cache": "200KB", "block_cache": block_cache}
    caches = CacheSettings(memory=least_memory(index, **settings), **settings)
    services = []

    def open_service(*arguments):
        services.append(NodeService.open(index, caches, None, *arguments))
        return services[0]

    return services, serving_here(open_service, Limits(0, 64), Access(b"", b"", True))


def test_the_event_loop_waits_for_no_read_and_each_search_counts_once(corpus_indexes):
    services, server = here(corpus_indexes["tiny"], "40KB")
    with server as (_, client, worker):
        client.get("/readyz").raise_for_status()
        node, off_the_loop, loop_threads = services[0].node, [], []
        loop = worker.servers[0].get_loop()
        loop.call_soon_threadsafe(lambda: loop_threads.append(threading.current_thread()))
        eventually(lambda: loop_threads)

        def counted(method, *arguments, **options):
            before = disk_reads(node.metrics.read())
            found = method(*arguments, **options)
            if threading.current_thread() not in loop_threads:
                off_the_loop.append(disk_reads(node.metrics.read()) - before)
            return found

        for name in ("respond", "document_json"):
            setattr(node, name, partial(counted, getattr(node, name)))
        reads = services[0]._executors.reads
        wake, in_the_background = reads._wake, []

        def counted_wake():
            before = disk_reads(node.metrics.read())
            wake()
            in_the_background.append(disk_reads(node.metrics.read()) - before)

        reads._wake = counted_wake
        at_first, (documents, dead) = disk_reads(node.stats()), corpus()
        distinct = list({c.parameters["q"]: c for c in cases() if c.page[0]}.values())[:25]
        for expected in ("miss", "hit", "hit"):
            for case in distinct:
                case.check_response(response := case.ask(client))
                assert response.headers["X-Cache"].lower() == expected
        for id in random.Random(0).sample(sorted(documents), 30):
            response = client.get(f"/documents/{id}")
            assert response.status_code == 404 if id in dead else response.json() == documents[id]
        stats = client.get("/stats").json()
    assert disk_reads(stats) - at_first == sum(off_the_loop) + sum(in_the_background)
    assert sum(off_the_loop) > 0
    assert sum(in_the_background) > 0 or not reads._reads  # The system may have none.
    level, count = stats["levels"]["result"], len(distinct)
    assert (level["misses"], level["hits"], stats["queries"]) == (count, 2 * count, 3 * count)


def test_reads_and_memory_are_reported_by_part(corpus_indexes, tmp_path):
    index = shutil.copytree(corpus_indexes["tiny"], tmp_path / "index")
    write(index, [(f"long {n}", ["long"] * (1 + n % 50)) for n in range(2000)])
    with here(index, "1MB")[1] as (_, client, _):
        for k in (0, 10):  # A count takes only the term, so its list is then read by itself.
            client.get("/search", params={"q": "long", "k": k, "fields": ""})
        before = client.get("/stats").json()["disk"]
        search = {"q": '"w0 w1" w40', "sort": "year", "explain": True}
        explained = client.get("/search", params=search).json()["explain"]["disk"]
        after = client.get("/stats").json()["disk"]
        assert set(explained) >= {"terms", "positions", "columns", "ids", "documents"}
        for part, counts in after.items():
            own = {name: counts[name] - before[part][name] for name in ("reads", "bytes")}
            assert explained.get(part, {"reads": 0, "bytes": 0}) == own, part
        for case in cases()[:20]:
            case.ask(client)
        stats, text = client.get("/stats").json(), client.get("/metrics").text
    samples = [each for family in text_string_to_metric_families(text) for each in family.samples]

    def by_part(name):
        return {s.labels.get("part"): s.value for s in samples if s.name == f"searchnode_{name}"}

    assert parts_read(stats["disk"]) == READ_PARTS
    for part, counts in stats["disk"].items():
        assert by_part("disk_reads_total")[part] == counts["reads"]
        assert by_part("disk_read_bytes_total")[part] == counts["bytes"] >= 4096 * counts["reads"]
        assert bool(by_part("disk_latency_seconds_count")[part]) == bool(counts["seconds"])
    assert by_part("memory_bytes") == stats["memory"]
    assert by_part("memory_budget_bytes") == {None: stats["memory_budget_bytes"]}
    assert stats["memory"]["resident"] < sum(stats["memory"].values())
    assert sum(stats["memory"].values()) <= stats["memory_budget_bytes"]


def test_workers_are_killed_and_stopped_under_load(corpus_indexes):
    index, is_over, answered = corpus_indexes["tiny"], threading.Event(), []
    options = options_of(index, 3, block_cache="60KB", result_cache=0)

    def ask(seed):
        rng = random.Random(seed)
        with client_of(server.url) as client:
            while not is_over.is_set():
                with suppress(httpx.TransportError):
                    case = rng.choice(cases())
                    case.check_response(case.ask(client, headers=ANEW))
                    answered.append(seed)

    def wait_for_answers(count):
        count += len(answered)
        eventually(lambda: len(answered) >= count or any(each.done() for each in askers))

    with (
        serving(index, "--workers", 3, "--deadline", 0, *options) as server,
        ThreadPoolExecutor(3) as threads,
    ):
        rng, askers = random.Random(0), [threads.submit(ask, seed) for seed in range(3)]
        try:
            for how in (signal.SIGKILL, signal.SIGSTOP) * 2:
                wait_for_answers(15)
                eventually(lambda: server.get_anew("/stats").json()["workers"] == 3)
                victim = rng.choice(psutil.Process(server.process.pid).children())
                halt(victim.pid, how)
                if how == signal.SIGSTOP:
                    for case in rng.sample(cases(), 3):
                        case.check_response(case.ask(server.client, headers=ANEW))
                    with suppress(psutil.NoSuchProcess):  # The server may have replaced it.
                        victim.resume()
            wait_for_answers(15)
        finally:
            is_over.set()
        for each in askers:
            each.result()
        hits = server.get_anew("/stats").json()["levels"]["block"]["hits"]
        for case in cases()[:10] * 2:
            case.check_response(case.ask(server.client))
        assert server.get_anew("/stats").json()["levels"]["block"]["hits"] > hits
