"""Outcomes as rows of text, for the terminal and for reports. A first row may be a header."""

from collections.abc import Callable, Iterable, Mapping

from searchnode.base.sizes import as_setting, format_size
from searchnode.replay.latency import Latency
from searchnode.replay.load import LoadOutcome
from searchnode.replay.nature import Nature
from searchnode.replay.runner import CLAIRVOYANT, Outcome
from searchnode.replay.sizing import Sizing
from searchnode.replay.study import LEVEL_OFF, Findings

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
    errors = ", ".join(f"{kind}: {count:,}" for kind, count in outcome.errors_by_kind.items())
    hit_rates = ", ".join(f"{name} {rate:.1%}" for name, rate in outcome.hit_rates.items())
    return [
        ["loop", f"{outcome.loop}, on {outcome.connections} connections"],
        [
            "requests",
            f"{outcome.requests:,} in {outcome.seconds:.1f} s, from query {outcome.start:,}",
        ],
        ["throughput", f"{outcome.throughput:,.0f} answers a second"],
        _latency(outcome.latency_ms),
        ["errors", errors or "none"],
        ["partial answers", f"{outcome.partial_answers:,}"],
        ["hit rates", hit_rates or "unknown: the node's /stats did not answer"],
        ["generator", outcome.verdict],
    ]


def comparison(baseline: LoadOutcome, outcome: LoadOutcome) -> Rows:
    rows = [["", "baseline", "now", "change"]]
    for name, (then, now) in compared(baseline, outcome).items():
        change = f"{now / then - 1:+.1%}" if then else ""
        rows.append([name, f"{then:,.3f}", f"{now:,.3f}", change])
    return rows


def compared(*runs: LoadOutcome) -> dict[str, list[float]]:
    return {
        "answers a second": [each.throughput for each in runs],
        "p50, ms": [each.latency_ms.p50 for each in runs],
        "p99, ms": [each.latency_ms.p99 for each in runs],
        "failed, %": [100 * each.failed_share for each in runs],
    }


def advice(findings: Findings) -> Rows:
    """For each level that was swept, the least that comes close to the best."""
    rows = [["set", "hit rate", "in the summary's run"]]
    for name, sweep in findings.sweeps.items():
        real = [each.levels[name] for each in sweep if each.levels[name].policy != CLAIRVOYANT]
        best, now = (
            max((level.hit_rate for level in real), default=0),
            findings.outcome.levels[name],
        )
        close = [level for level in real if level.hit_rate >= best - LEVEL_OFF]
        if close:
            chosen = min(close, key=lambda each: (each.capacity_bytes, each.policy != now.policy))
            size = as_setting(chosen.capacity_bytes) if best >= LEVEL_OFF else "0"
            flags = f"--{name}-cache {size}"
            flags += f" --{name}-policy {chosen.policy}" * (chosen.policy != now.policy)
            was = f"{now.hit_rate:.1%} with {format_size(now.capacity_bytes)}"
            rows.append([flags, f"{chosen.hit_rate * (size != '0'):.1%}", was])
    return rows


def sized(sizing: Sizing) -> Rows:
    disk = "{:,.0f} requests and {:,.0f} MB a second, {:.2g} ms".format(*sizing.disk.values())
    most = f"{sizing.queries_per_second:,.0f} queries a second, limited by the {sizing.limited_by}"
    p99, is_held = f"{sizing.predicted_p99_ms:,.1f} ms", sizing.rate < sizing.queries_per_second
    return [
        ["its split", _by_part(sizing.split, format_size)],
        ["besides", f"{format_size(sizing.process_bytes)} for the processes themselves"],
        ["disk", disk],
        ["disk reads", f"{sizing.disk_reads_per_query:.2f} a query"],
        [f"p99 at {sizing.rate:,.10g} a second", p99 if is_held else "grows without end"],
        ["at most", most],
    ]


def sizes(sizing: Sizing) -> Rows:
    rows = [["memory", "reads a query", *(f"rate on {kind}" for kind in sizing.points[0].rates)]]
    for point in sizing.points:
        rates = (f"{rate:,.0f}" for rate in point.rates.values())
        rows.append([format_size(point.memory_bytes), f"{point.disk_reads_per_query:.2f}", *rates])
    return rows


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
