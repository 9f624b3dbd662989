"""The comparison of codecs in Zhang, Long and Suel (2008), and their study of disk speeds."""

import random
from array import array
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from itertools import islice, pairwise
from pathlib import Path
from statistics import fmean

from benchmarks.workspace import LEAN, Workspace, megabytes, print_table, time_each, uncached_node
from searchnode.analysis.folding import terms
from searchnode.cache.settings import CacheSettings
from searchnode.index.catalog import read_catalog
from searchnode.index.schema.settings import CODECS, DEFAULT_CODEC, PAGE_SIZE
from searchnode.index.snapshot import Snapshot
from searchnode.native.indexing.merge import ListScanner
from searchnode.native.postings import codecs
from searchnode.native.store.pages import PageReader
from searchnode.replay.runner import Replay
from searchnode.request import Search

CHUNK = 128
SAMPLED_POSTINGS = 10_000_000
KINDS = ("ids", "frequencies", "positions")
# Of the default codec's posting bytes, so that every codec gets the same memory.
CACHE_SHARES = (0.1, 0.5)
DISK_MEGABYTES_A_SECOND = (10, 50, 500, 3000)


def run(workspace: Workspace) -> None:
    queries = workspace.queries(workspace.logs[-1])
    values = _sample_values(workspace.our_index("searchnode-full", ()), queries)
    print_table(
        f"The whole chunks of the lists of sampled query terms: {len(values[0]):,} postings",
        ["", *(f"{kind}, {unit}" for unit in ("bits", "M/s") for kind in KINDS)],
        (_coding_row(codec, values, workspace.rounds) for codec in codecs.NAMES),
    )
    indexes = {DEFAULT_CODEC: workspace.our_index()} | {
        codec: workspace.our_index(f"searchnode-{codec}", [*LEAN, "--codec", codec])
        for codec in CODECS[1:]
    }
    print_table(
        "Whole indexes, and microseconds for a top 10",
        ["", "postings, MB", *(log.name for log in workspace.logs)],
        _query_rows(workspace, indexes),
    )
    disks = [f"µs at {speed} MB/s" for speed in DISK_MEGABYTES_A_SECOND]
    print_table(
        "A query's measured processor time, plus a whole block for each miss at a disk's speed",
        ["", "block cache, MB", "blocks a query", "µs in memory", *disks],
        _disk_rows(indexes, [Search(query) for query in queries], workspace.rounds),
    )


def _sample_values(index: Path, queries: list[str]) -> list["array[int]"]:
    """Terms are drawn as often as they are asked for, as in the paper, but each only once."""
    lexicon = Snapshot.open(index).segments[0].lexicon
    scanner, asked = ListScanner(lexicon), [term for query in queries for term in terms(query)]
    random.Random(0).shuffle(asked)
    id_gaps, frequencies, position_gaps = values = [array("I") for _ in KINDS]
    for term in dict.fromkeys(asked):
        if (number := lexicon.find(PageReader(), term.encode())) is None:
            continue
        ids, counts, positions = scanner.postings(number)
        whole, remaining = len(ids) // CHUNK * CHUNK, iter(positions)
        id_gaps.extend(_gaps(ids[:whole]))
        for count in counts[:whole]:
            frequencies.append(count - 1)
            position_gaps.extend(_gaps(list(islice(remaining, count))))
        if len(id_gaps) >= SAMPLED_POSTINGS:
            break
    return values


def _gaps(ascending: list[int]) -> Iterator[int]:
    return (later - earlier - 1 for earlier, later in pairwise([-1, *ascending]))


def _coding_row(codec: str, values: list["array[int]"], rounds: int) -> Sequence[object]:
    codes = [(codecs.encode(codec, some), len(some)) for some in values]
    seconds = [min(codecs.time_decoding(codec, *code) for _ in range(rounds)) for code in codes]
    return (
        codec,
        *(8 * len(code) / count for code, count in codes),
        *(count / 1e6 / time for (_, count), time in zip(codes, seconds, strict=True)),
    )


def _query_rows(workspace: Workspace, indexes: dict[str, Path]) -> Iterator[Sequence[object]]:
    with ExitStack() as stack:
        nodes = [stack.enter_context(uncached_node(index)) for index in indexes.values()]
        columns = [[megabytes(node.stats()["posting_bytes"]) for node in nodes]]
        for log in workspace.logs:
            matching = workspace.split_queries(log, nodes[0])[0]
            rounds = [
                [fmean(time_each(node.search, matching)) for node in nodes]
                for _ in range(workspace.rounds)
            ]
            columns.append(list(map(min, zip(*rounds, strict=True))))
    return zip(indexes, *columns, strict=True)


def _disk_rows(
    indexes: dict[str, Path], searches: list[Search], rounds: int
) -> Iterator[Sequence[object]]:
    for share in CACHE_SHARES:
        budget = int(share * read_catalog(indexes[DEFAULT_CODEC]).posting_bytes)
        settings = CacheSettings(result_cache=0, projection_cache=0, block_cache=budget)
        replays = [Replay(index, searches, 0.8) for index in indexes.values()]
        turns = [[replay.run(settings) for replay in replays] for _ in range(rounds)]
        for codec, *outcomes in zip(indexes, *turns, strict=True):
            outcome = min(outcomes, key=lambda each: each.cpu_seconds)
            blocks = outcome.blocks_read / outcome.queries
            computing = 1e6 * outcome.cpu_seconds / outcome.queries
            totals = (computing + blocks * PAGE_SIZE / speed for speed in DISK_MEGABYTES_A_SECOND)
            yield codec, megabytes(budget), blocks, computing, *totals
