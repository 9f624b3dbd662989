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
) -> ResultCache:
    """Of no capacity yet. The workers that name the same folder share it."""
    policy = RESULT_POLICIES[settings.result_policy](0)
    memory, largest = cache_memory(partial(memory_size, policy), largest, 16, folder, RESULTS)
    return ResultCache(policy, counters, memory, largest, levels)


def add_fill(results: ResultCache, level: dict[str, Any]) -> None:
    """To the workers' metrics, which have only what a plan holds."""
    level["bytes"] += sum(results.entries.sizes().values())
    level["capacity_bytes"] += results.entries.capacity
