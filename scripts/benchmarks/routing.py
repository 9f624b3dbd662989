"""searchnode, choosing replicas by another rule: python -m benchmarks.routing RULE ..."""

import runpy
import sys
from collections.abc import Callable
from itertools import count

from searchnode.cluster import gathering

Rule = Callable[[dict[bytes, int]], int]

_turns = count()
RULES: dict[str, Rule] = {
    "in turn": lambda frequencies: next(_turns),
    "rarest term": gathering.replica_for,
}

if __name__ == "__main__":
    vars(gathering)["replica_for"] = RULES[sys.argv.pop(1)]
    runpy.run_module("searchnode", run_name="__main__")
