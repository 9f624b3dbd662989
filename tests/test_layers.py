"""The order of the native layers. import-linter holds that of the Python ones."""

import re
from pathlib import Path

import pytest

EXT = Path(__file__).parents[1] / "ext"
LAYERS = ["base", "simd", "store", "postings", "search", "indexing", "documents", "cache", "engine"]
SOURCES = sorted(str(path.relative_to(EXT)) for path in EXT.rglob("*.p[xy][dx]"))
IMPORT = re.compile(r"^\s*(?:from|c?import) (\.|searchnode\b)\.?(\S*)", re.M)
# Below the native code.
PYTHON = {"errors", "request", "results"}
# The kernel reads through a PageReader, and never learns whether a cache is behind it.
CACHES = ("native.store.block_cache", "native.store.polic", "native.base.counters")


def forbidden_imports(source, text):
    layer = source.partition("/")[0]
    allowed = tuple(f"native.{each}." for each in LAYERS[: LAYERS.index(layer) + 1])
    is_kernel = layer in ("postings", "search", "indexing", "documents")
    return [
        module
        for _, module in IMPORT.findall(text)
        if not (module in PYTHON or module.startswith(allowed))
        or (is_kernel and module.startswith(CACHES))
    ]


def test_every_folder_is_a_layer():
    assert sorted(path.name for path in EXT.iterdir()) == sorted(LAYERS)


def test_imports_run_down_the_layers():
    found = {source: forbidden_imports(source, (EXT / source).read_text()) for source in SOURCES}
    assert len(found) > 50
    assert {source: modules for source, modules in found.items() if modules} == {}


@pytest.mark.parametrize(
    "line",
    [
        "from searchnode.native.cache.directory cimport Directory",
        "from searchnode.native.store.block_cache cimport BlockCache",
        "from ..cache.directory cimport Directory",
        "    from searchnode.query.options import prepare",
        "import searchnode.node",
    ],
)
def test_an_import_from_above_is_found(line):
    assert forbidden_imports("search/executor.pyx", line)
