import gc
import os
import random
import shutil
import tempfile
from pathlib import Path

import pytest

from searchnode.index.writing import segment_file
from searchnode.native.simd import dispatch as simd
from tests.support.budgets import write_corpus
from tests.support.corpora import TINY, random_documents, write
from tests.support.oracle import Oracle

# The files that take longest, or that mostly wait and so should run beside others.
FIRST = (
    "lifecycle search manual logic integrator dashboard plans openapi protocol budgets stress "
    "replay writer limits workers durability loop tune"
)
RANKS = {f"test_{name}": rank for rank, name in enumerate(FIRST.split())}

gc.set_threshold(50_000)  # The corpora and oracles are millions of objects without a cycle.


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: takes seconds; scripts/test --quick leaves it out")
    config.addinivalue_line("markers", "in_memory: its tmp_path is where a commit costs no fsync")


def pytest_collection_modifyitems(items):
    """The slow files first, so that the short ones fill the workers' last seconds."""
    slow = {item.path for item in items if item.get_closest_marker("slow")}
    items.sort(key=lambda item: (RANKS.get(item.path.stem, len(RANKS)), item.path not in slow))
    gc.freeze()


@pytest.fixture
def tmp_path(tmp_path, request):
    """The disk is the default: it uses inode numbers again, which a node must not be misled by."""
    if request.node.get_closest_marker("in_memory") and os.access("/dev/shm", os.W_OK):
        with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
            yield Path(folder)
    else:
        yield tmp_path


@pytest.fixture(params=simd.supported())
def instruction_set(request):
    """Runs a test on every set that this processor has, the portable one always among them."""
    former = simd.current()
    simd.use(request.param)
    yield request.param
    simd.use(former)


@pytest.fixture(scope="session")
def documents():
    """Enough for an index to get projections."""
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


@pytest.fixture(scope="session")
def corpus_indexes(tmp_path_factory):
    """Of `tests.support.budgets.corpus`, by the size of their blocks. Only to be read."""
    shapes = {"usual": {}, "tiny": TINY}
    return {name: write_corpus(tmp_path_factory.mktemp(name), **shapes[name]) for name in shapes}


@pytest.fixture(params=["usual", "tiny"])
def corpus_index(corpus_indexes, request):
    return corpus_indexes[request.param]


@pytest.fixture
def own_corpus_index(corpus_indexes, tmp_path):
    return shutil.copytree(corpus_indexes["usual"], tmp_path / "index")
