import random

import pytest

from searchnode.native.base.seals import is_sealed, seal


@pytest.mark.parametrize("size", [1, 7, 8, 9, 31, 32, 33, 64, 100])
def test_a_seal_fails_for_any_flipped_bit_and_any_other_seed(size):
    block = random.Random(size).randbytes(size)
    sealed = seal(block, 5)
    assert (sealed[:size], is_sealed(sealed, 5), is_sealed(sealed, 4)) == (block, True, False)
    for place in [*range(size), *range(len(sealed) - 8, len(sealed))]:
        for bit in range(8):
            flipped = bytearray(sealed)
            flipped[place] ^= 1 << bit
            assert not is_sealed(flipped, 5)


def test_zeros_and_swapped_words_hold_no_seal():
    assert not any(is_sealed(bytes(size), 0) for size in range(200))
    sealed = seal(bytes(range(64)), 0)
    assert not is_sealed(sealed[8:16] + sealed[:8] + sealed[16:], 0)
    assert not is_sealed(sealed[32:64] + sealed[:32] + sealed[64:], 0)
