"""An index with every part, searches with the oracle's answers, and budgets that it cannot fit."""

import random
from functools import cache
from itertools import cycle
from typing import NamedTuple

from searchnode import IndexWriter, Node
from searchnode.cache.settings import CacheSettings
from searchnode.cache.shares import divide
from searchnode.index.snapshot import Snapshot
from searchnode.node import Hosting
from tests.support.corpora import random_page
from tests.support.logic import SCHEMA, LogicOracle, random_document, random_search, text_of
from tests.support.oracle import f32, page_of

SEGMENT_SIZES = (1100, 300, 100)


class Case(NamedTuple):
    parameters: dict
    page: tuple
    facets: dict | None
    documents: list

    def check(self, node):
        result = node.search(**self.parameters)
        found = page_of(result), _in_order(result.facets), [hit.fields for hit in result.hits]
        assert found == self[1:], self.parameters

    def ask(self, client, **options):
        return client.post("/search", json=self.parameters, **options)

    def check_response(self, response):
        body = response.raise_for_status().json()
        hits = [(hit["id"], f32(hit["score"])) for hit in body["hits"]]
        page, facets = (hits, body["total"], body["total_exact"]), _in_order(body.get("facets"))
        assert (page, facets, [hit["fields"] for hit in body["hits"]]) == self[1:]


def _in_order(facets):
    return facets and {name: list(counts.items()) for name, counts in facets.items()}


@cache
def corpus():
    """The documents by id, and the ids of those that are deleted."""
    rng = random.Random(18)
    ids = [str(n) if n % 7 else f"page/{rng.getrandbits(40):x}" for n in range(sum(SEGMENT_SIZES))]
    return {id: random_document(rng, id) for id in ids}, frozenset(rng.sample(ids, 60))


@cache
def cases():
    (documents, dead), rng, found = corpus(), random.Random(19), []
    oracle = LogicOracle(list(documents.values()), dead)
    while len(found) < 80:
        groups, excluded, parameters = random_search(rng)
        parameters |= random_page(rng)
        page, facets = oracle.answer(groups, excluded, **parameters)
        if page[1] or len(found) % 8 == 0:
            parameters["q"] = text_of(groups, excluded)
            found.append(Case(parameters, page, facets, [documents[id] for id, _ in page[0]]))
    return found


def write_corpus(directory, **options):
    documents, dead = corpus()
    waiting = iter(documents.values())
    with IndexWriter(directory, **SCHEMA, **options) as writer:
        for size in SEGMENT_SIZES:
            for _ in range(size):
                writer.add(next(waiting))
            writer.commit()
        assert all(map(writer.delete, dead))
    assert len(list(directory.glob("*.segment"))) == len(SEGMENT_SIZES)
    return directory


def least_memory(index, workers=1, **settings):
    """In which no index fits, so that every read is direct."""
    return divide(CacheSettings(**settings), 0, Snapshot.open(index).catalog, workers, 0).least


def tight_node(index, hosting=None, **settings):
    """Unless its hosting says otherwise, it starts cold."""
    hosting = hosting or Hosting(stays_warm=False)
    memory = least_memory(index, hosting.workers, **settings)
    node = Node(index, memory=memory, hosting=hosting, **settings)
    assert node.shares.is_direct
    return node


def disk_reads(stats):
    return sum(part["reads"] for part in stats["disk"].values())


def largest_segment(index):
    return max(index.glob("*.segment"), key=lambda path: path.stat().st_size)


def search_for_ever(index, hosting, settings, known, has_started):
    """For a process of its own, which ends only at a wrong answer."""
    node = tight_node(index, hosting, **settings)
    has_started.set()
    for case in cycle(known):
        case.check(node)


def options_of(index, workers=1, **settings):
    """For a command: these settings, and the least memory for them."""
    settings["memory"] = least_memory(index, workers, **settings)
    return [part for name in settings for part in (f"--{name.replace('_', '-')}", settings[name])]
