"""The reports of a replay and of a load test."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

from searchnode.base.sizes import format_size
from searchnode.replay import tables
from searchnode.replay.load import LoadOutcome, Second
from searchnode.replay.nature import LONGEST_LISTED, Nature
from searchnode.replay.page import Bars, Lines, page, plots, section, table
from searchnode.replay.runner import Outcome
from searchnode.replay.sizing import Sizing
from searchnode.replay.study import Findings

Measure = tuple[str, Callable[[Outcome], float]]

TIME: Measure = "Processor time a query, µs", lambda o: 1e6 * o.cpu_seconds / max(o.queries, 1)
LISTS: Measure = "List KB a query", lambda o: o.list_bytes / 1024 / max(o.queries, 1)
BLOCKS: Measure = "Blocks read a query", lambda o: o.blocks_read / max(o.queries, 1)
ADVICE = (
    "For each cache, the least size that comes within a point of the best hit rate below. "
    "To choose --memory for a rate and a disk, run searchnode size."
)
HOW_TO_READ = "Each point is the most that keeps the p99, with the workers above."
SWEEPS = {
    "result": (LISTS, "Answers, in memory. A hit skips all the work of a query."),
    "projection": (LISTS, "Term pairs, on disk. A hit is a query that read a shorter list."),
    "block": (BLOCKS, "Index blocks, in memory. No policy can beat the clairvoyant one."),
}


def replay_report(subject: str, findings: Findings, log: Nature) -> bytes:
    return page("Replay", _replay_parts(subject, findings, log))


def load_report(subject: str, outcome: LoadOutcome, baseline: LoadOutcome | None) -> bytes:
    def over_time(measure: Callable[[Second], float]) -> dict[float, float]:
        return {second.at: measure(second) for second in outcome.timeline}

    rates = {"answers": over_time(lambda s: s.throughput), "errors": over_time(lambda s: s.errors)}
    latencies = {  # A second without an answer is a gap in the line.
        "p50": over_time(lambda s: s.p50_ms if s.throughput else math.nan),
        "p99": over_time(lambda s: s.p99_ms if s.throughput else math.nan),
    }
    return page(
        "Load test",
        [
            section("Summary", subject),
            table(tables.load(outcome), has_header=False),
            table(tables.comparison(baseline, outcome)) if baseline else "",
            plots(
                Lines("Requests a second", "seconds", rates),
                Lines("Latency, ms", "seconds", latencies),
                Bars("Latency over the run, ms", outcome.latency_ms.named()),
            ),
        ],
    )


def size_report(subject: str, sizing: Sizing) -> bytes:
    rates = {
        kind: {point.memory_bytes / (1 << 20): point.rates[kind] for point in sizing.points}
        for kind in sizing.points[0].rates
    }
    return page(
        "Sizing",
        [
            section("Answer", sizing.verdict),
            table(tables.sized(sizing), has_header=False),
            section("Rate against memory", f"{subject} {HOW_TO_READ}"),
            plots(
                *(
                    Lines(f"Queries a second, {kind}", "MB", {kind: rates[kind]}, True)
                    for kind in rates
                )
            ),
            table(tables.sizes(sizing)),
        ],
    )


def _replay_parts(subject: str, findings: Findings, log: Nature) -> Iterator[str]:
    if findings.sweeps:
        yield section("What to set", ADVICE)
        yield table(tables.advice(findings))
    yield section("Summary", subject)
    yield table(tables.totals(findings.outcome), has_header=False)
    yield table(tables.levels(findings.outcome))

    yield from _contribution_parts(findings.contributions) if findings.contributions else ()
    for level, sweep in findings.sweeps.items():
        yield from _sweep_parts(level, sweep)
    yield from _log_parts(log, findings.uncached_ms_by_length)


def _contribution_parts(outcomes: dict[str, Outcome]) -> Iterator[str]:
    yield section("What each level buys", "The same log with levels off. Building is included.")
    yield plots(
        *(
            Bars(title, {name: measure(outcome) for name, outcome in outcomes.items()})
            for title, measure in (TIME, LISTS, BLOCKS)
        )
    )
    yield table(tables.contributions(outcomes))

    yield section("Latency", "From a query's text to its hits, without HTTP.")
    yield plots(
        *(
            Bars(f"{name.capitalize()}, ms", outcomes[name].latency_ms.named())
            for name in ("no cache", "all three")
        )
    )


def _sweep_parts(level: str, sweep: Sequence[Outcome]) -> Iterator[str]:
    cost, meaning = SWEEPS[level]
    hit_rate: Measure = "Hit rate, %", lambda outcome: 100 * outcome.levels[level].hit_rate

    def by_size(title: str, measure: Callable[[Outcome], float]) -> Lines:
        series: defaultdict[str, dict[str, float]] = defaultdict(dict)
        for outcome in sorted(sweep, key=lambda outcome: outcome.levels[level].capacity_bytes):
            cache = outcome.levels[level]
            series[cache.policy][format_size(cache.capacity_bytes)] = measure(outcome)
        return Lines(title, "budget", series)

    yield section(f"The {level} cache", f"{meaning} The other levels are as in the summary.")
    yield plots(by_size(*hit_rate), by_size(*cost), by_size(*TIME))
    yield table(tables.sweep(level, sweep))


def _log_parts(log: Nature, ms_by_length: dict[int, float]) -> Iterator[str]:
    yield section("The log", "A query that is asked only once can never be a result-cache hit.")
    yield table(tables.nature(log), has_header=False)
    misses = {
        name: {size: 100 * rate for size, rate in rates.items()}
        for name, rates in (("queries", log.query_misses), ("terms", log.term_misses))
    }
    by_length = {
        f"{length}{'+' * (length == LONGEST_LISTED)} term{'s' * (length != 1)}": 1000 * ms
        for length, ms in ms_by_length.items()
    }
    yield plots(
        Lines("Miss rate by working set, %", "most recent entries kept", misses, True),
        *([Bars("Uncached µs by query length", by_length)] if by_length else []),
    )
