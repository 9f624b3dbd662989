import random
import shutil

import pytest

from searchnode.index.writing import segment_file
from searchnode.native.simd import dispatch as simd
from tests.support.corpora import random_documents, write
from tests.support.oracle import Oracle


@pytest.fixture(params=simd.supported())
def instruction_set(request):
    """Runs a test on every set that this processor has, the portable one always among them."""
    former = simd.current()
    simd.use(request.param)
    yield request.param
    simd.use(former)


@pytest.fixture(scope="session")
def documents():
    """Enough for an index to get a builder."""
    return random_documents(random.Random(1), 6000)


@pytest.fixture(scope="session")
def oracle(documents):
    return Oracle(documents)


@pytest.fixture
def seeded_segment_ids(monkeypatch):
    """They seed the caches' hash tables, and with a rare one a pair finds no slot."""
    rng = random.Random(0)
    monkeypatch.setattr(segment_file, "random_id", lambda: rng.getrandbits(64))


@pytest.fixture(scope="session")
def built_index(tmp_path_factory, documents):
    """Only to be copied: a node leaves its projections in an index."""
    return write(tmp_path_factory.mktemp("built") / "index", documents)


@pytest.fixture
def index(tmp_path, built_index):
    return shutil.copytree(built_index, tmp_path / "index")


@pytest.fixture(scope="module")
def shared_index(tmp_path_factory, built_index):
    """For tests that change nothing."""
    return shutil.copytree(built_index, tmp_path_factory.mktemp("shared") / "index")
