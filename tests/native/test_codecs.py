import random
from array import array

import pytest

from searchnode.native.postings import codecs

EDGES = [0, 1, 127, 128, 2**28 - 2, 2**28 - 1, 2**28, 2**31, 2**32 - 1]


def random_values(rng):
    width, outliers = rng.randrange(33), rng.choice([0, 0, 0.05, 0.5])
    count = rng.choice([1, 2, 15, 16, 17, 127, 128, 129, rng.randrange(1, 600)])
    return [
        rng.choice(EDGES) if rng.random() < outliers else rng.getrandbits(width)
        for _ in range(count)
    ]


@pytest.mark.parametrize("name", codecs.NAMES)
def test_round_trip(instruction_set, name):
    rng = random.Random(name)
    for _ in range(600):
        values = random_values(rng)
        assert codecs.decode(name, codecs.encode(name, array("I", values)), len(values)) == values


@pytest.mark.parametrize(
    ("name", "values", "code"),
    [
        ("vbyte", [5, 300], "05 ac02"),
        ("packed", [1, 2, 3, 0, 3], "02 39 03"),
        ("simple9", [1] * 28, "ffffff0f"),
        ("simple9", [2**28], "ffffff8f 00000010"),
        ("simple16", [3] * 7 + [0] * 14, "ff3f0010"),
        # The mean is 4: two binary bits each, then 0, 1 and 1 in unary.
        ("rice", [2, 5, 6], "02 26 15"),
        # Nine fit in a bit. The tenth has its high bits, 4, patched in at place 9.
        ("pfor", [1] * 9 + [8], "01 ff01 01 09 0304"),
    ],
)
def test_codes_worked_out_on_paper(name, values, code):
    assert codecs.encode(name, array("I", values)) == bytes.fromhex(code)


@pytest.mark.parametrize("name", codecs.NAMES)
def test_a_code_that_is_cut_short_is_refused(instruction_set, name):
    rng = random.Random(name)
    for _ in range(300):
        values = random_values(rng)
        code = codecs.encode(name, array("I", values))
        with pytest.raises(ValueError, match="malformed"):
            codecs.decode(name, code[: rng.randrange(len(code))], len(values))
