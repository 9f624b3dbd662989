"""Everything follows from the one declaration of a search's parameters."""

import inspect
import re
from pathlib import Path
from typing import Annotated

import pytest

from searchnode import Node
from searchnode.errors import QueryError
from searchnode.query.options import checked
from searchnode.request import PARAMETERS, about
from searchnode.server.openapi import SEARCH_IN_URL
from tests.support.processes import run

BOOST = PARAMETERS["k"]._replace(
    name="boost", kind=float, annotation=Annotated[float, about("", gt=0)]
)


def test_every_way_in_has_every_parameter():
    manual = (Path(__file__).parents[2] / "docs/api.md").read_text()
    flags = set(re.findall(r"--([\w-]+)", run("search", "--help").stdout))
    assert list(inspect.signature(Node.search).parameters) == ["self", *PARAMETERS]
    names = [each.public_name for each in PARAMETERS.values()]
    assert [each["name"] for each in SEARCH_IN_URL["parameters"]] == names
    assert {name.replace("_", "-") for name in names} - flags == {"q", "allow-partial"}
    assert [name for name in names if f"`{name}`" not in manual] == []


@pytest.mark.parametrize("value", [-1, "abc", float("inf"), float("nan"), None])
def test_an_option_is_held_to_its_declaration(value):
    assert checked(BOOST, 2) == 2.0
    with pytest.raises(QueryError, match="boost is"):
        checked(BOOST, value)
