"""searchnode, choosing replicas by another rule: python -m benchmarks.routing RULE ..."""

import runpy
import sys
from collections.abc import Callable
from itertools import count

from searchnode.cluster import gathering

Rule = Callable[[dict[bytes, int]], int]

_turns, _by_rarest = count(), gathering.replica_for
RULES: dict[str, Rule] = {
    "in turn": lambda frequencies: next(_turns),
    "commonest term": lambda frequencies: _by_rarest({t: -n for t, n in frequencies.items()}),
    "rarest term": _by_rarest,
}

if __name__ == "__main__":
    vars(gathering)["replica_for"] = RULES[sys.argv.pop(1)]
    runpy.run_module("searchnode", run_name="__main__")
