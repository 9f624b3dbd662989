"""A node's metrics as Prometheus metrics. Any worker reports the whole node's."""

from collections.abc import Iterator
from itertools import accumulate
from typing import Any

from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector

from searchnode.metrics.counters import server_numbers
from searchnode.native.base.counters import BUCKET_EDGES

LEVEL_COUNTERS = {
    "hits": "Look-ups that a cache answered.",
    "misses": "Look-ups that a cache could not answer.",
    "writes": "Entries put into a cache.",
    "written_bytes": "Bytes put into a cache.",
    "evictions": "Entries that a cache dropped for room.",
    "rejections": "Entries that a cache's policy refused.",
    "saved_reads": "Disk reads that a cache's hits saved, by the cost model.",
    "saved_seconds": "Time that a cache's hits saved, by the cost model.",
}
LEVEL_GAUGES = {
    "bytes": "Bytes in a cache, overheads included.",
    "capacity_bytes": "A cache's budget.",
}
NODE_COUNTERS = {
    "postings_decoded": "Postings that queries decoded.",
    "list_bytes": "Summed sizes of the lists and projections that queries opened.",
    "disk_writes": "Requests to the disk that wrote projections, each of up to 64 KB.",
    "disk_written_bytes": "Bytes of projections written to the disk.",
    "partial_answers": "Answers that were cut short.",
}
NODE_GAUGES = {
    "documents": "Documents that can be found.",
    "segments": "Segments in the index.",
    "posting_bytes": "Size of the index's posting lists.",
    "workers": "Worker processes alive.",
}
# Each of these is there only where it applies.
OTHER_GAUGES = {
    "generation": "The number of the commit that is served.",
    "damaged": "1 while a file of the index is known to be damaged.",
    "disk_free_bytes": "Room that is left on the index's disk.",
}
SERVER_COUNTERS = {
    "commits": "Commits of the server's writer.",
    "commit_seconds": "Time that they took.",
    "documents_indexed": "Documents that were added or replaced over HTTP.",
    "documents_deleted": "Documents that were deleted over HTTP.",
    "merges": "Merges within commits, and runs of merging in the background.",
    "merge_seconds": "Time that they took.",
    "rebuilds": "Rebuilds that have ended.",
    "failed_jobs": "Merges and rebuilds in the background that failed.",
    "copied_bytes": "Bytes of segments that a follower has copied.",
}
SERVER_GAUGES = {
    "connections": "Open connections.",
    "queue_limit": "How many may wait in each queue, over all workers.",
    "jobs": "Merges and rebuilds that are running in the background.",
    "follower_lag_seconds": "Time since a follower last had its leader's latest commit.",
}
INDEX_GAUGES = {
    "documents": "Documents in an index.",
    "segments": "Segments in an index.",
    "disk_bytes": "Size of an index's segments.",
    "generation": "The number of an index's last commit.",
    "rebuilding": "1 while an index is rebuilt with new settings.",
}
INDEX_COUNTERS = {
    "searches": "Searches of an index.",
    "result_hits": "Searches of an index that the result cache answered.",
    "search_seconds": "Time spent on the searches of an index.",
}
EDGES = [*(str(edge / 1e9) for edge in BUCKET_EDGES), "+Inf"]


class NodeCollector(Collector):
    def __init__(self, metrics: dict[str, Any], version: str) -> None:
        self._metrics, self._version = metrics, version

    def collect(self) -> Iterator[Metric]:
        metrics = self._metrics
        build = GaugeMetricFamily("searchnode_build_info", "Always 1.", labels=["version"])
        build.add_metric([self._version], 1)
        yield build
        yield from _index_metrics(metrics.get("indexes", {}))
        yield from _level_metrics(metrics["levels"])
        yield from _disk_metrics(metrics["disk"])
        if "memory" in metrics:  # An integrator holds no index.
            yield from _memory_metrics(metrics["memory"], metrics["memory_budget_bytes"])
        for name, meaning in NODE_COUNTERS.items():
            yield CounterMetricFamily(f"searchnode_{name}", meaning, metrics[name])
        for name, meaning in NODE_GAUGES.items():
            yield GaugeMetricFamily(f"searchnode_{name}", meaning, metrics[name])
        yield HistogramMetricFamily(
            "searchnode_query_latency_seconds",
            "Time from a query's text to its answer, without HTTP.",
            *_histogram(metrics["query"]),
        )
        for name, meaning in OTHER_GAUGES.items():
            if name in metrics:
                yield GaugeMetricFamily(f"searchnode_{name}", meaning, metrics[name])
        yield from _server_metrics(metrics["process"], metrics["helpers"])
        latency = HistogramMetricFamily(
            "searchnode_request_latency_seconds",
            "Time from a request's arrival to its response, with its waiting. A 503 is left out.",
            labels=["route"],
        )
        for route, histogram in sorted(metrics["routes"].items()):
            latency.add_metric([route], *_histogram(histogram))
        yield latency
        requests = CounterMetricFamily(
            "searchnode_requests", "HTTP requests.", labels=["route", "status"]
        )
        for label, count in sorted(metrics["requests"].items()):
            requests.add_metric(label.split(), count)
        yield requests


def _server_metrics(workers: dict[str, float], helpers: dict[str, float]) -> Iterator[Metric]:
    numbers = server_numbers(workers, helpers)
    for kind, meanings in (
        (CounterMetricFamily, SERVER_COUNTERS),
        (GaugeMetricFamily, SERVER_GAUGES),
    ):
        for name in filter(numbers.__contains__, meanings):
            yield kind(f"searchnode_{name}", meanings[name], numbers[name])
    queues = GaugeMetricFamily("searchnode_queue_length", "Those that wait.", labels=["queue"])
    for queue in ("requests", "searches", "writes"):
        queues.add_metric([queue], numbers[f"waiting_{queue}"])
    cpu = CounterMetricFamily("searchnode_cpu_seconds", "Processor time.", labels=["process"])
    memory = GaugeMetricFamily("searchnode_resident_bytes", "Resident memory.", labels=["process"])
    for process, own in ("worker", workers), ("writer", helpers):
        cpu.add_metric([process], own["cpu_seconds"])
        memory.add_metric([process], own["resident_bytes"])
    yield from (queues, cpu, memory)


def _index_metrics(indexes: dict[str, dict[str, Any]]) -> Iterator[Metric]:
    for kind, meanings in (CounterMetricFamily, INDEX_COUNTERS), (GaugeMetricFamily, INDEX_GAUGES):
        for name, meaning in meanings.items() if indexes else ():
            family = kind(f"searchnode_index_{name}", meaning, labels=["index"])
            for index, metrics in indexes.items():
                family.add_metric([index], metrics[name])
            yield family


def _level_metrics(levels: dict[str, dict[str, Any]]) -> Iterator[Metric]:
    for kind, meanings in (CounterMetricFamily, LEVEL_COUNTERS), (GaugeMetricFamily, LEVEL_GAUGES):
        for name, meaning in meanings.items():
            family = kind(f"searchnode_cache_{name}", meaning, labels=["level"])
            for level, metrics in levels.items():
                family.add_metric([level], metrics[name])
            yield family
    latency = HistogramMetricFamily(
        "searchnode_cache_latency_seconds",
        "Time to look into a cache or to fill it. Look-ups, and result fills, are sampled.",
        labels=["level", "op"],
    )
    for level, metrics in levels.items():
        for operation in ("lookup", "fill"):
            latency.add_metric([level, operation], *_histogram(metrics[operation]))
    yield latency


def _disk_metrics(disk: dict[str, dict[str, Any]]) -> Iterator[Metric]:
    reads = CounterMetricFamily(
        "searchnode_disk_reads", "Requests to the disk, each of up to 64 KB.", labels=["part"]
    )
    size = CounterMetricFamily(
        "searchnode_disk_read_bytes", "Bytes read from the disk.", labels=["part"]
    )
    latency = HistogramMetricFamily(
        "searchnode_disk_latency_seconds",
        "Time until a read, and those issued with it, had come back.",
        labels=["part"],
    )
    for part, counts in disk.items():
        reads.add_metric([part], counts["reads"])
        size.add_metric([part], counts["bytes"])
        latency.add_metric([part], *_histogram(counts["latency"]))
    yield from (reads, size, latency)


def _memory_metrics(parts: dict[str, int], budget: int) -> Iterator[Metric]:
    memory = GaugeMetricFamily(
        "searchnode_memory_bytes", "Memory held or set aside for the index.", labels=["part"]
    )
    for part, size in parts.items():
        memory.add_metric([part], size)
    yield memory
    yield GaugeMetricFamily("searchnode_memory_budget_bytes", "The most that it may be.", budget)


def _histogram(histogram: dict[str, Any]) -> tuple[list[tuple[str, float]], float]:
    buckets = list(zip(EDGES, accumulate(histogram["buckets"]), strict=True))
    return buckets, histogram["nanoseconds"] / 1e9
