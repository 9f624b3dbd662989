"""Behind a search box: the right article first, and each keystroke's time, beside Meilisearch.

The corpus has `id`, `title` and `text`. The queries are its own titles.
"""

import json
import random
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import partial
from http.client import HTTPConnection
from pathlib import Path
from statistics import fmean
from string import ascii_lowercase
from typing import Any
from urllib.parse import quote_plus

from benchmarks import meilisearch
from benchmarks.disk_suite import EACH_OFF
from benchmarks.servers import serving
from benchmarks.workspace import (
    SEARCHNODE,
    Workspace,
    megabytes,
    print_table,
    time_each,
    uncached_node,
)
from searchnode.base.disks import DISKS
from searchnode.cache.settings import CacheSettings
from searchnode.replay.runner import Replay
from searchnode.request import Search

Ask = Callable[[str], list[str]]  # from what is typed to the titles that are shown
TITLES, COMMON_TITLES = 1000, 100
LONG_WORD = re.compile(r"[A-Za-z]{5,}")


def run(workspace: Workspace) -> None:
    index = workspace.our_index("searchnode-box", ("--weight", "title=3"))
    with workspace.corpus.open("rb") as lines:
        every = list(dict.fromkeys(json.loads(line)["title"] for line in lines))
    titles = random.Random(0).sample(every, min(workspace.max_queries or TITLES, len(every)))
    keystrokes = [title[:size] for title in titles for size in range(1, len(title) + 1)]
    parts = workspace.parts or ("peer", "keystrokes", "caches")
    if "peer" in parts:
        _beside_meilisearch(workspace, index, _typings(index, titles, every), keystrokes)
    if "keystrokes" in parts:
        _keystrokes(index, keystrokes)
    if "caches" in parts:
        _caches(workspace, index, keystrokes)


def _typings(index: Path, titles: list[str], every: list[str]) -> dict[str, list[tuple[str, str]]]:
    """What is typed, and the title that is meant. A common title is in many articles' text."""
    with uncached_node(index) as node:
        counts = {title: node.search(f'"{title}"', 0).total for title in every if '"' not in title}
    common = sorted(counts, key=counts.__getitem__, reverse=True)[:COMMON_TITLES]
    rng = random.Random(1)
    return {
        "whole": [(title, title) for title in titles],
        "half": [(title[: (len(title) + 1) // 2], title) for title in titles],
        "one typo": [(_mistyped(rng, title), title) for title in titles if LONG_WORD.search(title)],
        "most common": [(title, title) for title in common],
    }


def _mistyped(rng: random.Random, title: str) -> str:
    """Not in a word's first letter, which Meilisearch counts as two typos."""
    word = rng.choice(list(LONG_WORD.finditer(title)))
    at = rng.randrange(word.start() + 1, word.end() - 1)
    own, following, other = title[at], title[at + 1], rng.choice(ascii_lowercase)
    changed = rng.choice([following, other + following, other + own + following, following + own])
    return title[:at] + changed + title[at + 2 :]


def _beside_meilisearch(
    workspace: Workspace, index: Path, typings: dict[str, list[tuple[str, str]]], typed: list[str]
) -> None:
    with (
        meilisearch.serving(workspace.corpus, workspace.folder) as peer,
        serving([*SEARCHNODE, "serve", index]) as port,
        closing(HTTPConnection("127.0.0.1", port)) as ours,
        closing(HTTPConnection("127.0.0.1", peer.port)) as theirs,
    ):
        asks: list[Ask] = [partial(_titles, ours), partial(meilisearch.titles, theirs)]
        shares = (
            (name, len(cases), *(100 * fmean(ask(q)[:1] == [t] for q, t in cases) for ask in asks))
            for name, cases in typings.items()
        )
        print_table("The right article first, %", ["", "titles", "ours", "Meilisearch"], shares)
        sizes = _disk_megabytes(index), _disk_megabytes(peer.folder)
        times: list[list[float]] = [[], []]
        for start in range(0, len(typed), 500):
            for ask, own in zip(asks, times, strict=True):
                own += time_each(ask, typed[start : start + 500])
    rows: list[tuple[Any, ...]] = [("mean, ms", *(fmean(each) / 1e3 for each in times))]
    rows += [("p99, ms", *(_p99(each) / 1e3 for each in times))]
    if build := workspace.builds.get("searchnode-box"):
        rows += [("indexing, s", build.seconds, peer.indexing_seconds)]
    rows += [("disk, MB", *sizes)]
    print_table(
        f"{len(typed):,} keystrokes over HTTP, uncached; and the indexes",
        ["", "ours", "Meilisearch", "ratio"],
        ((name, own, other, own / other) for name, own, other in rows),
    )


def _titles(connection: HTTPConnection, q: str) -> list[str]:
    connection.request("GET", f"/search?q={quote_plus(q)}&mode=instant&fields=title&cache=false")
    return [hit["fields"]["title"] for hit in json.load(connection.getresponse())["hits"]]


def _keystrokes(index: Path, typed: list[str]) -> None:
    """One round, after a twentieth of it has warmed the node."""
    with uncached_node(index) as node:
        search = partial(node.search, mode="instant", fields=["title"])
        time_each(search, typed[::20])
        times = time_each(search, typed)
    kinds = {
        "all": times,
        "the last word has one letter": [
            each for q, each in zip(typed, times, strict=True) if re.search(r"(?:^| )\w$", q)
        ],
    }
    rows = ((k, len(v), fmean(v) / 1e3, _p99(v) / 1e3, max(v) / 1e3) for k, v in kinds.items())
    print_table("Keystrokes in memory, uncached, ms", ["", "", "mean", "p99", "most"], rows)


def _caches(workspace: Workspace, index: Path, typed: list[str]) -> None:
    searches = [Search(q, mode="instant", fields=["title"]) for q in typed]

    def rows() -> Iterator[Sequence[object]]:
        setups = [CacheSettings(**each) for each in EACH_OFF.values()]
        runs = Replay(index, searches, 0).side_by_side(*setups)
        yield "in memory: ms", *(1e3 * run.cpu_seconds / run.queries for run in runs)
        replay = Replay(index, searches, 0, disk=DISKS["cloud"])
        for memory in workspace.memories:
            runs = [replay.run(CacheSettings(memory=memory << 20, **e)) for e in EACH_OFF.values()]
            yield (
                f"{memory} MB: requests",
                *((r.disk_reads + r.disk_writes) / r.queries for r in runs),
            )

    print_table("A keystroke, with each level off by itself", ["", *EACH_OFF], rows())


def _p99(times: list[float]) -> float:
    return sorted(times)[len(times) * 99 // 100]


def _disk_megabytes(folder: Path) -> float:
    files = (
        each for each in folder.rglob("*") if each.is_file() and "cache" not in each.parts[-2:]
    )
    return megabytes(sum(512 * each.stat().st_blocks for each in files))
