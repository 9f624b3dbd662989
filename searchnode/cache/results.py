"""Opens the result cache of a node, or of an integrator."""

from collections.abc import Collection
from functools import partial
from pathlib import Path
from typing import Any

from searchnode.cache.settings import RESULT_POLICIES, CacheSettings
from searchnode.native.base.counters import Counters
from searchnode.native.cache.result_cache import ResultCache, memory_size
from searchnode.store.memory import RESULTS, cache_memory


def open_result_cache(
    settings: CacheSettings,
    counters: Counters,
    largest: int,
    folder: Path | None,
    levels: Collection[str] = (),
    limit: int = 0,
) -> ResultCache:
    """Of no capacity yet. The workers that name the same folder share it.

    It has up to `largest`, or up to `limit` once its budget is raised.
    """
    policy = RESULT_POLICIES[settings.result_policy](0)
    size_for = partial(memory_size, policy, usual_capacity=largest)
    memory, limit = cache_memory(size_for, max(largest, limit), 16, folder, RESULTS)
    return ResultCache(policy, counters, memory, limit, levels, largest)


def add_fill(results: ResultCache, level: dict[str, Any]) -> None:
    """To the workers' metrics, which have only what a plan holds."""
    level["bytes"] += sum(results.entries.sizes().values())
    level["capacity_bytes"] += results.entries.capacity
