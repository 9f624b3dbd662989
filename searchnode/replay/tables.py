"""Outcomes as rows of text, for the terminal and for reports. A first row may be a header."""

from collections.abc import Callable, Iterable, Mapping

from searchnode.base.sizes import format_size
from searchnode.replay.latency import Latency
from searchnode.replay.load import LoadOutcome
from searchnode.replay.nature import Nature
from searchnode.replay.runner import Outcome

Rows = list[list[str]]
COST_HEADER = ["CPU seconds", "list bytes", "blocks read", "disk reads", "p99, ms"]


def totals(outcome: Outcome) -> Rows:
    refused = f" ({outcome.refused:,} more were refused)" if outcome.refused else ""
    building = f"{outcome.building_seconds:.3f} s of it building projections"
    return [
        ["queries measured", f"{outcome.queries:,}{refused}"],
        ["processor time", f"{outcome.cpu_seconds:.3f} s, about {building}"],
        ["list bytes", format_size(outcome.list_bytes)],
        ["blocks read", f"{outcome.blocks_read:,}"],
        ["disk reads", _disk_reads(outcome)],
        *_disk(outcome),
        ["memory", _by_part(outcome.memory, format_size)],
        ["postings decoded", f"{outcome.postings_decoded:,}"],
        _latency(outcome.latency_ms),
    ] + [
        ["loading the plan", f"{plan.seconds:.3f} s and {plan.blocks_read:,} blocks, beforehand"]
        for plan in filter(None, [outcome.plan])
    ]


def levels(outcome: Outcome) -> Rows:
    header = ["cache", "policy", "budget", "filled", "hit rate", "hits", "writes", "written"]
    return [[*header, "reads saved", "time saved"]] + [
        [
            *(name, level.policy, format_size(level.capacity_bytes), format_size(level.bytes)),
            *(f"{level.hit_rate:.1%}", f"{level.hits:,}", f"{level.writes:,}"),
            format_size(level.written_bytes),
            *(f"{level.saved_reads:,}", f"{level.saved_seconds:.3f} s"),
        ]
        for name, level in outcome.levels.items()
    ]


def sweep(name: str, outcomes: Iterable[Outcome]) -> Rows:
    rows = [[f"{name} policy", "budget", "hit rate", "written", *COST_HEADER]]
    for outcome in outcomes:
        level = outcome.levels[name]
        size, written = format_size(level.capacity_bytes), format_size(level.written_bytes)
        rows.append([level.policy, size, f"{level.hit_rate:.1%}", written, *_costs(outcome)])
    return rows


def contributions(outcomes: Mapping[str, Outcome]) -> Rows:
    return [["caches", *COST_HEADER]] + [[name, *_costs(each)] for name, each in outcomes.items()]


def nature(log: Nature) -> Rows:
    return [
        ["queries", f"{log.queries:,}"],
        ["distinct", f"{log.distinct:,}"],
        [
            "asked only once",
            f"{log.singletons:,} ({log.singletons / log.queries:.1%} of the volume)",
        ],
        ["ceiling on the result hit rate", f"{log.hit_rate_ceiling:.1%}"],
    ]


def load(outcome: LoadOutcome) -> Rows:
    loop = f"open, at {outcome.rate:,g} a second" if outcome.rate else "closed"
    errors = ", ".join(f"{kind}: {count:,}" for kind, count in outcome.errors_by_kind.items())
    hit_rates = ", ".join(f"{name} {rate:.1%}" for name, rate in outcome.hit_rates.items())
    return [
        ["loop", f"{loop}, on {outcome.connections} connections"],
        ["requests", f"{outcome.requests:,} in {outcome.seconds:.1f} s"],
        ["throughput", f"{outcome.throughput:,.0f} answers a second"],
        _latency(outcome.latency_ms),
        ["errors", errors or "none"],
        ["hit rates", hit_rates or "unknown: the node's /stats did not answer"],
        ["generator", outcome.verdict],
    ]


def _disk_reads(outcome: Outcome) -> str:
    if not outcome.disk_reads:
        return "0"
    each, size = outcome.disk_reads / max(outcome.queries, 1), format_size(outcome.disk_bytes)
    parts = _by_part({part: each["reads"] for part, each in outcome.disk.items()}, "{:,}".format)
    return f"{outcome.disk_reads:,}, or {each:.2f} a query, of {size}: {parts}"


def _disk(outcome: Outcome) -> Rows:
    writes = f"{outcome.disk_writes:,}, of {format_size(outcome.disk_written_bytes)}"
    rows = [["disk writes", writes]] if outcome.disk_writes else []
    if outcome.queries_per_second is not None:
        rows.append(["--disk sustains", f"{outcome.queries_per_second:,.0f} queries a second"])
    return rows


def _by_part(amounts: Mapping[str, float], shown: Callable[[float], str]) -> str:
    return ", ".join(f"{part.replace('_', ' ')} {shown(n)}" for part, n in amounts.items() if n)


def _latency(latency: Latency) -> list[str]:
    return ["latency, ms", ", ".join(f"{name} {ms:.3f}" for name, ms in latency.named().items())]


def _costs(outcome: Outcome) -> list[str]:
    return [
        f"{outcome.cpu_seconds:.3f}",
        format_size(outcome.list_bytes),
        f"{outcome.blocks_read:,}",
        f"{outcome.disk_reads:,}",
        f"{outcome.latency_ms.p99:.3f}",
    ]
