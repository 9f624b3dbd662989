"""Any mix of writes, merges, restarts and searches, against a dict and the oracle."""

import json
import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings, strategies
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule

from searchnode import IndexWriter, Node
from searchnode.index.snapshot import Snapshot
from searchnode.index.writing.deletions import is_deleted
from searchnode.node import Hosting
from tests.support.corpora import TINY
from tests.support.oracle import Oracle, page_of

pytestmark = pytest.mark.slow

WORDS = strategies.lists(strategies.sampled_from("abcde"), max_size=8)
IDS = strategies.integers(0, 60).map(str)
CHANGES = strategies.lists(strategies.tuples(IDS, strategies.none() | WORDS), max_size=40)
QUERIES = (["a"], ["a", "b"], ["c", "d", "e"])


class Index(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder = Path(tempfile.mkdtemp())
        self.directory = self.folder / "index"
        self.model = {}
        IndexWriter(self.directory, **TINY).__exit__(None, None, None)
        self.open_node()

    def open_node(self):
        self.node = Node(
            self.directory,
            hosting=Hosting(private_folder=self.folder / "cache"),
            projection_cache="1MB",
            projection_policy="landlord-basic",
            projection_benefit="scan",
        )

    def teardown(self):
        self.node.close()
        shutil.rmtree(self.folder)

    @rule(changes=CHANGES, end=strategies.sampled_from(["commit", "commit", "optimize", "close"]))
    def write(self, changes, end):
        model, writer = dict(self.model), IndexWriter(self.directory)
        for id, words in changes:
            was_there = model.pop(id, None) is not None
            if words is None:
                assert writer.delete(id) == was_there
            else:
                writer.add({"id": id, "text": " ".join(words)})
                model[id] = words
        assert writer.documents == len(model)
        getattr(writer, end)()
        writer.close()
        self.model = self.model if end == "close" else model

    @rule()
    def restart(self):
        self.node.close()
        self.open_node()

    @rule(words=WORDS, k=strategies.integers(0, 12), offset=strategies.integers(0, 5))
    def search(self, words, k, offset, oracle=None):
        result = self.node.search(" ".join(words), k, offset=offset)
        assert page_of(result) == (oracle or self.oracle()).page(words, k, offset)
        assert all(hit.fields["text"].split() == self.model[hit.id] for hit in result.hits)
        self.node.do_chores()

    @invariant()
    def cached_answers_are_fresh(self):
        oracle = self.oracle()
        for words in QUERIES:
            self.search(words, 10, 0, oracle)

    def oracle(self):
        """The model has the live documents; only the index knows which others are unmerged."""
        snapshot, dead = Snapshot.open(self.directory), []
        for segment, info in zip(snapshot.segments, snapshot.catalog.segments, strict=True):
            numbers = (n for n in range(info.documents) if is_deleted(info.deleted, n))
            stored = (segment.stored.read(snapshot.reader(), number) for number in numbers)
            dead += [(None, json.loads(each)["text"].split()) for each in stored]
        return Oracle([*self.model.items(), *dead])


TestIndex = Index.TestCase
TestIndex.settings = settings(
    max_examples=40, stateful_step_count=25, deadline=None, derandomize=True, database=None
)
