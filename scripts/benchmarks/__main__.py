"""scripts/bench"""

import argparse
import importlib
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from benchmarks.workspace import PEERS, Workspace, describe_machine
from searchnode import SearchnodeError

SUITES = {
    "engines": "each kind of search beside Lucene, tantivy and PISA (the default)",
    "operators": "only its phrases and OR",
    "indexing": "time, memory and size beside Lucene and tantivy, and how the work divides",
    "http": "requests a second under wrk, beside OpenSearch and plain ASGI; and in overload",
    "box": "titles typed into a search box, beside Meilisearch; it takes no log",
    "codecs": "size, decoding speed and query time of each codec",
    "server": "the logs twice through two workers, each answer checked against the uncached one",
    "caches": "what each cache buys over whole logs, and each policy on the last one",
    "memory": "disk reads beside Lucene's with little memory, and a server within its budget",
    "disk": "what each cache saves of the disk with little memory, and how that is divided",
    "updates": "query time after many small writes, and hit rates while documents are replaced",
    "service": "writes, a rebuild and a merge under searches; and the memory of many indexes",
    "operating": "what size predicts, the latency metric, a restart under load, and a follower",
    "plans": "every strategy of tune beside the dynamic caches, and the papers' claims",
    "cluster": "shards against one index: answers, added time, and disk reads (needs Ray)",
    "soak": "two workers under load, writes and kills; then at twice the rate they can hold",
}
PARTS = {
    "engines": (
        *("and", "phrase", "or", "count", "or-count"),
        *("filter", "facet", "sort", "snippets", "agreement"),
    ),
    "indexing": ("peers", "jobs"),
    "http": ("hits", "opensearch", "overload"),
    "box": ("peer", "keystrokes", "caches"),
    "caches": ("time", "levels", "scan", "blocks", "results"),
    "memory": ("size", "ids", "documents", "phrases", "server"),
    "disk": ("levels", "split", "restart", "workloads", "plot"),
    "service": ("writes", "rebuild", "merge", "indexes"),
    "operating": ("size", "latency", "restart", "follower"),
    "cluster": ("agreement", "latency", "routing"),
    "plans": ("cold", "memory", "strategies", "papers", "tuning"),
}


def main() -> None:
    parser = argparse.ArgumentParser(
        "scripts/bench",
        epilog="suites:\n" + "\n".join(f"  {name:10}{what}" for name, what in SUITES.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("corpus", type=Path, help="JSON Lines with `id` and plain words in `text`")
    parser.add_argument("logs", type=Path, nargs="*", help="query logs, in any format of replay")
    parser.add_argument("--suite", choices=SUITES, default="engines")
    parser.add_argument("--work", type=Path, help="keep the indexes here, and use them again")
    parser.add_argument("--rounds", type=int, default=3, help="the best one counts (default: 3)")
    parser.add_argument("--queries", type=int, help="take only so many of each log")
    parser.add_argument(
        "--parts",
        nargs="+",
        metavar="PART",
        help="; ".join(f"of {suite}: {', '.join(parts)}" for suite, parts in PARTS.items())
        + " (default: all)",
    )
    parser.add_argument("--minutes", type=float, default=10, help="of each half of the soak")
    parser.add_argument(
        "--memory", type=int, nargs="+", default=[16, 32], metavar="MB", help="for memory and disk"
    )
    parser.add_argument(
        "--peers", nargs="+", choices=PEERS, default=PEERS, help="for engines (default: all)"
    )
    parser.add_argument(
        "--commits", type=int, default=0, help="for engines: small ones to make first, on a copy"
    )
    given = parser.parse_args()
    if given.suite == "operators":
        given.suite, given.parts = "engines", ["phrase", "or"]
    if not given.logs and given.suite not in ("box", "indexing"):
        parser.error(f"the suite {given.suite} needs a query log")
    for part in set(given.parts or ()).difference(PARTS.get(given.suite, ())):
        parser.error(f"the suite {given.suite} has no part {part!r}")
    with ExitStack() as stack:
        folder = given.work or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.mkdir(parents=True, exist_ok=True)
        print(describe_machine())
        workspace = Workspace(
            given.corpus,
            given.logs,
            folder,
            given.rounds,
            given.queries,
            given.parts,
            given.minutes,
            given.memory,
            given.peers,
            given.commits,
        )
        try:
            importlib.import_module(f"benchmarks.{given.suite}_suite").run(workspace)
        except SearchnodeError as error:
            sys.exit(f"scripts/bench: {error}")


main()
