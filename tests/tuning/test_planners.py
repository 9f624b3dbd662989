"""Small cases, worked out on paper."""

import random
from collections import Counter
from dataclasses import replace
from functools import cache
from itertools import combinations

import pytest

from searchnode.native.cache.cost_model import work_with_pair
from searchnode.request import Search
from searchnode.tuning.by_gain import Ledger
from searchnode.tuning.calibration import Costs
from searchnode.tuning.forecast import (
    Dynamic,
    expect_misses,
    forecast,
    held_by,
    hit_rates,
    mean_cost,
)
from searchnode.tuning.model import Block, Document, Held, Query, Term
from searchnode.tuning.projecting import choose_projections
from searchnode.tuning.strategies import STRATEGIES
from searchnode.tuning.training import Training, future_counts


@cache
def blocks_of(term, cost):
    return (Block(100, cost),)


class Paper:
    """A survey of an index that exists only here. A list takes a byte a posting, a pair two."""

    costs, block_size = Costs(lookup=0), 0

    def __init__(self, sizes, shared=None):
        self.terms = {term: Term(size, size) for term, size in sizes.items()}
        self._shared = {tuple(pair): count for pair, count in (shared or {}).items()}

    def shared(self, pair):
        return self._shared.get(pair, 0)

    def list_size(self, term, is_raw=False):
        return self.terms[term].size

    def pair_size(self, pair, is_raw=False):
        return 100 + 2 * self.shared(pair)

    def projection_cost(self, pair):
        return 50

    def projection_blocks(self, pair):
        return blocks_of(pair, self.projection_cost(pair))

    def lead_of(self, terms):
        return min(self.terms[term].postings for term in terms)


class Exact(Training):
    """The future repeats the past."""

    def expected(self, level, item):
        return self.counts[level][item]


def query(terms, fetch=10, finding=0, rest=0, documents=(), score=100, result=1000):
    def left(pair, shared):
        return finding * shared / 1000

    pairs = tuple(combinations(sorted(terms), 2))
    fetching = dict.fromkeys(terms, fetch)
    made = Query(Search(terms), fetching, finding, rest, documents, score, result, pairs, left)
    made.list_blocks = {term: blocks_of(term, fetch) for term in terms}
    return made


def plan(strategy, survey, log, budget, recipe=0):
    selection = STRATEGIES[strategy][recipe](Exact(survey, log), budget, False)
    return {level: list(items) for level, items in selection.items() if items}


@pytest.mark.parametrize(
    ("strategy", "lists"),
    [("qtf", ["a", "d"]), ("qtfdf", ["d", "c", "b"]), ("fxs", ["a", "d"])],
)
def test_lists(strategy, lists):
    """Counts 9, 4, 3, 2 over sizes 900, 300, 200, 100 are 0.010, 0.013, 0.015 and 0.020."""
    survey = Paper({"a": 900, "b": 300, "c": 200, "d": 100})
    log = [query("a")] * 9 + [query("b")] * 4 + [query("c")] * 3 + [query("d")] * 2
    assert plan(strategy, survey, log, 1000) == {"list": lists}


def test_fxs_prefers_a_long_list_to_a_common_one():
    survey, log = Paper({"a": 100, "b": 900}), [query("a")] * 5 + [query("b")]
    assert plan("fxs", survey, log, 900) == {"list": ["b"]}
    assert plan("qtf", survey, log, 900) == {"list": ["a"]}


def test_a_cached_answer_no_longer_counts_for_its_terms():
    common = query("a", result=400)
    log = [common] * 10 + [query("a"), query("b"), query("b")]
    chosen = plan("answers-lists", Paper({"a": 600, "b": 600}), log, 1000, recipe=3)
    assert chosen == {"result": [common], "list": ["b"]}


def test_low_counts_are_corrected_by_what_followed():
    past = Counter(a=1, b=1, c=1, d=2, e=50)
    table = future_counts(past, Counter(a=1, d=4, e=3, f=7))
    assert table[1:4] == [(1 + 1) / 4, (4 + 2) / 2, 3]


def test_the_correction_is_learnt_from_the_halves_of_the_log():
    once, again = [query(term) for term in "abcdefg"], query("z")
    training = Training(Paper({}), [*once[:3], again, *once[3:6], again])
    assert training.expected("result", once[5]) == (0 + 0 + 0 + 1 + 1) / 5


def test_mixed_order_updates_gains():
    """First the result: 4 * 110 / 200 = 2.2. That takes the list a from 5 * 100 / 400 = 1.25 to
    0.25, below b's 2 * 100 / 400 = 0.5."""
    common = query("a", fetch=100, rest=10, score=900, result=200)
    others = [query(term, fetch=100, score=900) for term in "abb"]
    chosen = plan("mixed", Paper({"a": 400, "b": 400}), [common] * 4 + others, 600)
    assert chosen == {"result": [common], "list": ["b"]}


def test_a_score_leaves_the_counts_of_its_terms_alone():
    common = query("a", fetch=100, rest=10, score=200, result=900)
    others = [query(term, fetch=100, score=900) for term in "abb"]
    chosen = plan("mixed", Paper({"a": 400, "b": 400}), [common] * 4 + others, 600)
    assert chosen == {"score": [common], "list": ["a"]}


def test_a_result_takes_the_place_of_its_score_and_of_its_documents():
    """The score gains 3 * 50 / 100; then the result 3 * 40 / 150, and the document 3 * 40 / 200."""
    common = query("", rest=50, documents=(Document("d", 200, 40, Block(0, 0)),), result=250)
    selection = STRATEGIES["mixed"][0](Exact(Paper({}), [common] * 3), 1000, False)
    assert {level: items for level, items in selection.items() if items} == {
        "result": {common: 250}
    }


def test_a_pair_makes_its_lists_worth_less():
    """The pair saves 3 * (2 * 100 + 900) for 300 bytes. Of a, 100 is left to save; of c, 200."""
    survey = Paper({"a": 400, "b": 400, "c": 400}, {"ab": 100})
    log = [query("ab", fetch=100, finding=1000, score=900) for _ in range(3)]
    log += [query(term, fetch=100, score=900) for term in "acc"]
    assert plan("mixed", survey, log, 700) == {"intersection": [("a", "b")], "list": ["c"]}


@pytest.mark.parametrize(
    ("held", "budget", "least", "chosen"),
    [
        (Held(), 10_000, 0, ["cd", "ab"]),
        (Held(), 700, 0, ["cd"]),
        (Held(), 10_000, 400, ["ab"]),
        (Held(pairs={("c", "d"): 10}), 10_000, 0, ["ab"]),
        (Held(lists={"a", "b"}), 10_000, 0, ["cd"]),
    ],
)
def test_pairs_for_the_disk(held, budget, least, chosen):
    """Each saves 2 * 100 - 50 a query: ab three times for about 600 bytes, cd twice for 200.
    The pair ef is no shorter than its lists, and the lexicon holds the list of g."""
    sizes = dict.fromkeys("abcdef", 1000) | {"g": 16}
    survey = Paper(sizes, {"ab": 210, "cd": 10, "ef": 1000})
    log = [query(terms, fetch=100) for terms in ["ab"] * 3 + ["cd"] * 2 + ["ef", "ag"] * 9]
    pairs = choose_projections(Exact(survey, log), held, budget, least=least)
    assert pairs == list(map(tuple, chosen))


@pytest.mark.parametrize("seed", range(5))
def test_a_saving_is_what_the_model_charges_less(seed):
    rng = random.Random(seed)
    shared = {a + b: rng.choice([0, 10, 500, 2000]) for a, b in combinations("abcdef", 2)}
    survey = Paper(dict.fromkeys("abcdef", 3000), shared)
    documents = [Document(str(number), 100, rng.random(), Block(0, 0)) for number in range(6)]
    distinct = [
        query(
            rng.sample("abcdef", 3), *rng.choices(range(99), k=3), tuple(rng.sample(documents, 2))
        )
        for _ in range(12)
    ]
    log = rng.choices(distinct, k=60)
    training = Exact(survey, log)
    ledger = Ledger(training, False)
    items = [
        (level, item) for level in ("result", "list", "document") for item in training.counts[level]
    ]
    items += [("intersection", pair) for pair in training.queries_by_pair]
    for level, item in rng.sample(items, len(items)):
        before = sum(map(held_by(ledger.selection, survey).cost, log))
        saving = ledger.saving(level, item)
        ledger.take(level, item)
        after = sum(map(held_by(ledger.selection, survey).cost, log))
        assert saving == pytest.approx(before - after, abs=1e-6), level


@pytest.mark.parametrize(
    ("strategy", "entries"),
    [
        ("pfbt-seq", ["ab", "cd"]),
        ("pfbt-quad", ["ad", "bc"]),  # The largest, bc, leaves only ad.
        ("pfbt-win", ["ad", "bc"]),
        ("pfbt-mwm-is", ["ac", "bd"]),  # 80 + 70 beats 90 + 1.
        ("pfbt-mwm-sf", ["ab", "cd"]),  # 9 * 20 + 2 * 10 beats 2 * 80, and bd is never asked for.
        ("pfbt-greedy-sf", ["ab", "ac", "cd"]),
    ],
)
def test_pairings(strategy, entries):
    shared = {"ab": 20, "cd": 10, "ac": 80, "bd": 70, "bc": 90, "ad": 1}
    survey = Paper({"a": 4000, "b": 3000, "c": 2000, "d": 1000}, shared)
    log = [query("ab")] * 9 + [query("cd")] * 2 + [query("ac")] * 2
    assert plan(strategy, survey, log, 20_000) == {"integrated": list(map(tuple, entries))}


def test_the_forecast_counts_planned_and_dynamic_hits():
    survey = Paper({"a": 100, "b": 100})
    planned, repeated = query("a", rest=5), query("ab", rest=5)
    log, held = [planned, repeated, repeated, repeated], Held(results={planned}, lists={"a"})
    assert mean_cost(log, held, Dynamic(), survey) == 3 * 15 / 4
    assert mean_cost(log, held, Dynamic(result_cache=9000), survey) == 15 / 4
    assert mean_cost(log, held, Dynamic(block_cache=9000), survey) == (15 + 5 + 5) / 4
    assert hit_rates(log, held) == (1 / 4, 1 / 2)


def test_only_an_answer_or_the_block_cache_spares_a_query_its_entries_and_ids():
    """An entry costs 100, the ids 20, and the document 3 beside the 4 of its block."""
    asked = query("a", documents=(document := Document("d", 100, 7, Block(100, 4)),))
    asked.entries, asked.id_blocks = (Block(100, 100),), (Block(100, 20),)

    def twice(held, block_cache=0):
        return 2 * mean_cost([asked] * 2, held, Dynamic(0, block_cache), Paper({"a": 100}))

    assert twice(Held()) == 2 * (100 + 10 + 20 + 7)
    assert twice(Held(), 9000) == 100 + 10 + 20 + 7 + 3
    assert twice(Held(lists={"a"}, documents={document})) == 2 * (100 + 20)
    assert twice(Held(scores={asked})) == 2 * (20 + 7)
    assert twice(Held(results={asked})) == 0


def direct_query(terms):
    """Each list has eight blocks in two requests, of which the last also brings the entry."""
    made = query(terms, fetch=200)
    made.entries = tuple(Block(64, 100, term, (term, 0)) for term in terms)
    made.list_blocks = {
        term: tuple(Block(100, 100, request=(term, 1 - place // 4)) for place in range(8))
        for term in terms
    }
    return made


def test_a_query_pays_once_for_the_blocks_of_a_request():
    asked, survey = direct_query("ab"), Paper({})
    assert forecast([asked] * 2, Held(), Dynamic(), survey) == (400, 4)
    assert forecast([asked] * 2, Held(), Dynamic(0, 1 << 20), survey) == (200, 2)
    assert forecast([asked], Held(lists={"a"}), Dynamic(), survey) == (300, 3)


def test_a_pair_on_disk_is_read_only_if_its_terms_would_cost_more():
    asked, survey, stored = direct_query("ab"), Paper({}, {"ab": 10}), {("a", "b")}
    survey.costs = Costs(lookup=0, is_direct=True)
    assert forecast([asked], Held(), Dynamic(), survey, stored) == (50, 1)
    unpaired = replace(asked, pairs=())
    assert forecast([unpaired, asked], Held(), Dynamic(0, 1 << 20), survey, stored) == (200, 2)


@pytest.mark.parametrize(("block_cache", "share"), [(0, 1), (1 << 20, 1 / 4)])
def test_a_list_is_worth_only_the_misses_that_the_block_cache_leaves(block_cache, share):
    expect_misses([asked := direct_query("a")] * 4, block_cache)
    assert (asked.looking_up, asked.fetching) == ({"a": 100 * share}, {"a": 100 * share})


def test_a_pair_saves_more_the_shorter_it_is_and_the_fewer_lists_it_leaves():
    def left(terms, shared):
        lists = dict.fromkeys(terms, (50_000, False))
        return work_with_pair(100, lists, 1_000_000, ("a", "b"), shared)

    assert 0 < left("ab", 10) < left("ab", 5000) < left("abc", 5000) < 100
    with pytest.raises(ValueError, match="A forecast is for"):
        left(map(str, range(99)), 10)
