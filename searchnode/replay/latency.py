"""Percentiles."""

import math
from collections.abc import Iterable
from statistics import fmean

import msgspec

SHARES = {"p50": 0.5, "p90": 0.9, "p99": 0.99, "p99.9": 0.999, "max": 1.0}


class Latency(msgspec.Struct, rename={"p999": "p99.9"}):
    """In milliseconds. Each percentile is a time that was measured; all are 0 if none was."""

    mean: float
    p50: float
    p90: float
    p99: float
    p999: float
    max: float

    @classmethod
    def of(cls, times_ms: Iterable[float]) -> "Latency":
        ordered = sorted(times_ms) or [0.0]
        ranks = (math.ceil(round(share * len(ordered), 6)) for share in SHARES.values())
        return cls(fmean(ordered), *(ordered[rank - 1] for rank in ranks))

    def named(self) -> dict[str, float]:
        return dict(zip(("mean", *SHARES), msgspec.structs.astuple(self), strict=True))
