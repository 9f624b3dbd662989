import pytest

from searchnode.base.sizes import Size
from searchnode.errors import SettingError


@pytest.mark.parametrize(
    ("size", "expected"),
    [(0, 0), ("0", 0), (99, 99), ("256MB", 256 << 20), ("1.5 gib", 3 << 29), ("40%", 400)],
)
def test_sizes(size, expected):
    assert Size.parse(size, "size").in_bytes(1000) == expected


@pytest.mark.parametrize("size", ["", "-1", "MB", "1e9", "12XB", "4%MB", None, True, "nan"])
def test_what_is_no_size(size):
    with pytest.raises(SettingError, match="such as"):
        Size.parse(size, "size")
