"""Traces worked out on paper, and what holds for every policy."""

import random

import pytest
from searchnode.native.store.policies.arc import Arc
from searchnode.native.store.policies.gdsf import Gdsf
from searchnode.native.store.policies.landlord import BlockLandlord
from searchnode.native.store.policies.lfu import Lfu, QtfDf
from searchnode.native.store.policies.lru import Lru
from searchnode.native.store.policies.multi_queue import MultiQueue

from searchnode.cache.settings import BLOCK_POLICIES, RESULT_POLICIES
from searchnode.native.store.policies.clairvoyant import Clairvoyant, Recorder, TimedPolicy


def trace(policy, keys, benefits=None):
    """For each request of size one: `+` a hit, `x` refused, `.` let in, or the key it evicted."""
    events = ""
    for key in keys:
        if isinstance(policy, TimedPolicy):
            policy.now += 1
        benefit = (benefits or {}).get(key, 1)
        if policy.use(ord(key), benefit):
            events += "+"
        elif (evicted := policy.offer(ord(key), 1, benefit)) is None:
            events += "x"
        else:
            events += "".join(map(chr, evicted)) or "."
    return events


def test_lru():
    assert trace(Lru(2), "abacb") == "..+ba"


def test_lfu_counts_what_it_does_not_hold():
    # c ties with b at one use and is refused; its second use beats b. b's second ties with
    # a and c, and its third beats a, the one of them that was used longer ago.
    assert trace(Lfu(2), "aabccbb") == ".+.xbxa"


def test_lfu_weighs_uses_against_size():
    lfu = Lfu(20_000)
    assert (lfu.offer(1, 16_000), lfu.offer(2, 2800)) == ([], [])
    assert [lfu.use(1) for _ in range(3)] == [True] * 3
    # Four uses of 16,000 bytes are worth less than one of 2,000.
    # The large one comes back with its sixth, which beats one use of 2,800.
    assert lfu.offer(3, 2000) == [1]
    assert [lfu.offer(1, 16_000) for _ in range(2)] == [None, [2]]


def test_lfu_forgets_beyond_its_history():
    # A history of twice the capacity remembers one key beside the cached one.
    assert trace(Lfu(1, history=2), "abcbc") == ".xxxx"
    assert trace(Lfu(1, history=3), "abcbc") == ".xxax"


def test_lfu_ages():
    assert trace(Lfu(1), "a" * 40 + "b" * 20).endswith("x" * 20)
    assert trace(Lfu(1, ageing=4), "a" * 40 + "b" * 20).endswith("+" * 8)


def test_qtfdf_weighs_each_use():
    # a has 3 x 1 and b has 1 x 2; c's first use, worth 2.5, beats only b.
    assert trace(QtfDf(2), "aaabc", {"b": 2, "c": 2.5}) == ".++.b"


def test_block_landlord_admits_from_the_second_access():
    # a's renewal gives it 1.5 against b's 1.
    assert trace(BlockLandlord(2), "abacc") == "..+xb"


def test_gdsf_weighs_uses_and_cost_and_lets_old_worth_sink():
    # a is worth 2 x 1.25. b, c and d come at 1, 2 and 3 as the threshold rises, and d outlasts a.
    assert trace(Gdsf(2), "aabcde", {"a": 1.25}) == ".+.bca"


def test_multi_queue_evicts_from_the_lowest_queue_and_remembers_counts():
    # b returns with its second use, into a's queue. That leaves the lowest empty, so a goes.
    assert trace(MultiQueue(2), "aabcbd") == ".+.bca"


def test_multi_queue_demotes_the_idle():
    assert "a" not in trace(MultiQueue(2), "aaaa" + "bcdefghijklmnopqrstuvwxyz")
    assert "a" in trace(MultiQueue(2, lifetime=1), "aaaa" + "bcdefghijklmnopqrstuvwxyz")


def test_arc_adapts_to_its_ghosts():
    arc = Arc(2)
    assert trace(arc, "aabc") == ".+.b"
    # b's ghost raises the target of the once-used to 1, which c meets; so a has to go.
    assert (trace(arc, "b"), arc.target) == ("a", 1)
    assert (trace(arc, "a"), arc.target) == ("c", 0)


def foreseeing(capacity, keys):
    recorder = Recorder(capacity)
    trace(recorder, keys)
    return Clairvoyant(capacity, recorder.requests)


def test_the_clairvoyant_keeps_what_is_needed_soonest():
    assert trace(foreseeing(2, "abcadcab"), "abcadcab") == "..b+x++x"


EVERY_POLICY = list((BLOCK_POLICIES | RESULT_POLICIES).values())


@pytest.mark.parametrize("policy", EVERY_POLICY)
def test_no_policy_beats_the_clairvoyant(policy):
    keys = random.Random(3).choices("abcdefghijklmnop", range(1, 17), k=3000)
    assert trace(policy(5), keys).count("+") < trace(foreseeing(5, keys), keys).count("+")


@pytest.mark.parametrize("make", EVERY_POLICY)
def test_a_policy_accounts_for_every_byte(make):
    rng, policy, held = random.Random(4), make(500), {}
    for _ in range(20_000):
        key, size, chance = int(rng.paretovariate(0.4)) % 400, rng.randint(1, 120), rng.random()
        evicted = []
        if chance < 0.02:
            policy.drop(key)
            held.pop(key, None)
        elif chance < 0.025:
            evicted = policy.set_capacity(rng.randrange(900))
        elif policy.use(key, rng.random()):
            assert key in held
        else:
            assert key not in held
            if (evicted := policy.offer(key, size, rng.random())) is not None:
                held[key] = size
        for gone in evicted or []:
            del held[gone]
        assert policy.used == sum(held.values()) <= policy.capacity
