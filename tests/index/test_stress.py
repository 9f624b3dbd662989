import pytest

from tests.support.stress import Stress

pytestmark = pytest.mark.slow


def test_every_acknowledged_write_is_in_a_sound_index(tmp_path):
    assert Stress(tmp_path, seed=1).run(seconds=6)["acknowledged"] > 0
