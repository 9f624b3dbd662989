from searchnode.cache.projections.greedy import select


def test_a_choice_lowers_what_its_rivals_gain():
    # For each byte a saves 20, b 16 and c 6; but beside a, b saves only the 1 of its own chance.
    shared = [("a", 10, 1), ("b", 7.5, 1)]
    chances = [shared, shared, [("b", 1, 1)], [("c", 6, 1)]]
    assert select(chances, 2) == {"a", "c"}
    assert select(chances, 3) == {"a", "b", "c"}


def test_what_does_not_fit_or_gains_nothing_is_passed_over():
    chances = [[("large", 100, 10), ("small", 2, 1), ("same", 2, 1.5)]]
    assert select(chances, 5) == {"small"}
