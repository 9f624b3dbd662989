"""An index knows the stemmer and the Unicode tables that it was built with."""

import pytest
import Stemmer

from searchnode import IndexWriter, Node, SearchnodeError
from searchnode.index import fingerprint
from searchnode.index.catalog import read_catalog
from tests.support.corpora import write
from tests.support.processes import run, running_first

pytestmark = pytest.mark.slow

# What PyStemmer 3.0.0 and 3.1.0 disagree on, the other way round from the one that is installed.
OTHER_STEMMER = """
import Stemmer
class Other(Stemmer.Stemmer):
    def stemWord(self, word):
        return super().stemWord(word) + "x" * (word == "international")
    def stemWords(self, words):
        return list(map(self.stemWord, words))
Stemmer.Stemmer = Other
"""
OTHER_UNICODE = "import unicodedata; unicodedata.unidata_version = '99.0.0'"
OTHER_RELEASE = """
from importlib import metadata
metadata.version = lambda name, real=metadata.version: "0.1" if name == "PyStemmer" else real(name)
"""


def built_with(tmp_path, change, *options):
    line, env = b'{"id": "a", "text": "international"}', running_first(change, tmp_path)
    assert run("index", tmp_path / "index", "-", *options, input=line, env=env).returncode == 0
    return tmp_path / "index"


def test_another_stemmer_is_named_and_adds_no_documents(tmp_path):
    index = built_with(tmp_path, OTHER_STEMMER, "--language", "english")
    for done, status in [(run("check", index), 1), (run("search", index, "international"), 0)]:
        assert (done.returncode, done.stderr.count("\n")) == (status, 1)
        assert "stems some words differently" in done.stderr
    with pytest.raises(SearchnodeError, match="Install PyStemmer=="):
        write(index, [("b", ["word"])])
    with IndexWriter(index) as writer:
        assert writer.delete("a")


@pytest.mark.parametrize(
    ("change", "cause"),
    [(OTHER_UNICODE, "built with Unicode 99.0.0"), (OTHER_RELEASE, "PyStemmer 0.1.*may stem")],
    ids=["unicode", "release"],
)
def test_a_difference_that_may_not_matter_is_named_and_stops_nothing(tmp_path, change, cause):
    index = write(built_with(tmp_path, change, "--language", "english"), [("b", ["word"])])
    with pytest.warns(UserWarning, match=cause), Node(index) as node:
        assert node.search("international").total == 1


def test_an_index_without_a_language_owes_nothing_to_the_stemmer(tmp_path):
    index = built_with(tmp_path, OTHER_STEMMER + OTHER_RELEASE)
    assert read_catalog(index).mismatches(index) == []


def test_the_probe_has_words_that_each_stemmer_changes():
    words = fingerprint._probe()
    assert [n for n in Stemmer.algorithms() if Stemmer.Stemmer(n).stemWords(words) == words] == []
