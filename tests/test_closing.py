"""A closed node holds nothing of the system's, though a cycle keeps the object itself alive."""

import psutil
import pytest

from searchnode import Node
from searchnode.node import Hosting
from tests.support.corpora import seeded_queries
from tests.support.plans import plan_of


def files_in_use(*folders):
    process = psutil.Process()
    paths = [each.path for each in (*process.memory_maps(), *process.open_files())]
    return {path for path in paths if path.startswith(tuple(map(str, folders)))}


@pytest.mark.parametrize("is_private", [False, True], ids=["shared", "private"])
@pytest.mark.parametrize("has_plan", [False, True], ids=["dynamic", "planned"])
def test_a_closed_node_lets_go_of_its_files(index, tmp_path, is_private, has_plan):
    hosting = Hosting(private_folder=tmp_path / "private" if is_private else None)
    plan = plan_of(dynamic=9000, list=["w1"], document=["1"], projections=[("w2", "w3")])
    with Node(index, plan=plan if has_plan else None, hosting=hosting) as node:
        for query in seeded_queries(1, 50):
            node.search(query)
        assert files_in_use(index, tmp_path)
    assert files_in_use(index, tmp_path) == set()
    node.close()
