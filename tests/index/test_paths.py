"""Walking JSON a member at a time gives what walking the parsed document does."""

import json
import random

import msgspec
import pytest

from searchnode.index.schema import members
from searchnode.index.schema.paths import Paths

NAMES = ["a", "b", "a.b", "", 'q"', "é"]
SCALARS = [1, -2.5e30, None, True, "", "]}", '\\"[', "a, b: {"]


def random_value(rng, depth):
    if not depth or rng.random() < 0.3:
        return rng.choice(SCALARS)
    if rng.random() < 0.4:
        return [random_value(rng, depth - 1) for _ in range(rng.randrange(4))]
    return {name: random_value(rng, depth - 1) for name in rng.sample(NAMES, rng.randrange(5))}


def parsed(value):
    return json.loads(msgspec.json.encode(value))


@pytest.mark.parametrize("largest", [0, 30, 1 << 20])
def test_selecting_and_weighing(monkeypatch, largest):
    monkeypatch.setattr(members, "LARGEST_AT_ONCE", largest)
    rng, selections = random.Random(largest), 0
    for _ in range(1000):
        document = {name: random_value(rng, 4) for name in rng.sample(NAMES, 4)}
        raw = msgspec.Raw(json.dumps(document, indent=rng.choice([None, 1])).encode())
        names = [".".join(rng.choices(NAMES, k=rng.randint(1, 3))) for _ in range(4)]
        paths = Paths({name: number for number, name in enumerate(names)})
        selected = paths.select(document)
        assert parsed(paths.select(raw)) == selected
        assert parsed(list(paths.parts(raw, 9))) == parsed(list(paths.parts(document, 9)))
        selections += selected is not None
    assert selections > 300
