"""Runs the examples of the manual and of --help, in a folder with the files that they name."""

import gzip
import json
import os
import re
import shlex
import subprocess
import sys
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

from searchnode.cli import app
from searchnode.cli.examples import EXAMPLES
from tests.support.clusters import on_ray
from tests.support.forks import FORKED_WORKERS
from tests.support.processes import run, serving

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path.read_text() for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}
BLOCK = re.compile(r"^```(sh|console|python)\n(.*?)^```", re.M | re.S)
SERVER = re.compile(r"((?:\w+=\S+ )*)searchnode ((?:cluster )?serve|demo)(.*)")
ADDRESS = re.compile(r"(http://)?(localhost|127\.0\.0\.1):8000")
# A block with one of these needs Docker, root, a second machine or a corpus, or is this test.
BEYOND_A_TEST = ("docker ", "systemctl", "ray start", "scripts/")
# curl hangs as it starts if scripts/sanitize has preloaded its library.
PLAIN_CURL = 'curl() { LD_PRELOAD= command curl "$@"; }'
# Anything else is left to bash.
PLAIN_COMMAND = re.compile(r"searchnode (?!cluster)([^|<>&;$*]*)")
FILES = {
    "books.jsonl": '{"id": "a", "title": "Dune", "text": "The spice must flow.", "year": 1965}\n'
    '{"id": "b", "title": "Emma", "text": "A spice of vanity.", "year": 1815}\n',
    "books.csv": "id,title,lang,year,added\nc,Spice,en,1961,2024-02-01\nd,Salt,de,1970,2023\n",
    "notes/one.md": "# One\nSpices flow.\n",
    "topics.tsv": "1\tspice\n",
    "queries.log": "spice\nspice flow\nvanity\n" * 10,
    "node.toml": 'block-cache = "32MB"\n',
}


class Shell:
    def __init__(self, stack):
        self._stack, self._url = stack, None

    def run(self, line):
        if server := SERVER.fullmatch(line):
            self._stack.close()
            env = dict(setting.split("=") for setting in server[1].split())
            arguments = shlex.split(server[3], comments=True)
            # tests/server/test_workers.py has the demo of the whole library, which takes seconds.
            patches = {"searchnode.cli.demo.docstrings": partial(iter, [{"id": "json.dumps"}])}
            started = serving(
                *arguments, command=server[2], env=env, patches=FORKED_WORKERS | patches
            )
            self._url = self._stack.enter_context(started).url
            return ""
        if ADDRESS.search(line) and not self._url:
            self.run("searchnode serve books")
        line = ADDRESS.sub(self._url or "", line).replace(". .venv/bin/activate", "true")
        if command := PLAIN_COMMAND.fullmatch(line):
            done = run(*shlex.split(command[1], comments=True))
        else:
            env = {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}", "no_proxy": "*"}
            bash = ["bash", "-o", "pipefail", "-c", f"{PLAIN_CURL}; {line}"]
            done = subprocess.run(
                bash, env=os.environ | env, capture_output=True, text=True, timeout=600
            )
        assert (done.returncode, line) == (0, line), done.stderr
        return done.stdout


@pytest.fixture
def shell(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes").mkdir()
    for name, content in FILES.items():
        (tmp_path / name).write_text(content)
    (tmp_path / "books.jsonl.gz").write_bytes(gzip.compress(FILES["books.jsonl"].encode()))
    with ExitStack() as stack:
        yield Shell(stack)


def roughly(text):
    return json.loads(text, parse_float=lambda number: round(float(number), 2)) | {"took_ms": 0}


def examples_of(page):
    blocks = BLOCK.findall(PAGES[page])
    return [(kind, code) for kind, code in blocks if not any(x in code for x in BEYOND_A_TEST)]


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(p, marks=on_ray if p == "scaling.md" else ())
        for p in sorted(PAGES)
        if examples_of(p)
    ],
)
def test_the_examples_of_a_page(shell, page):
    if "searchnode index books" not in PAGES[page]:
        shell.run("searchnode index books books.jsonl")
    for kind, code in examples_of(page):
        lines = code.splitlines()
        if kind == "python":
            assert "Dune" in shell.run(f"python -c {shlex.quote(code)}")
        elif kind == "console":
            for command, output in zip(lines[::2], lines[1::2], strict=True):
                assert roughly(shell.run(command.removeprefix("$ "))) == roughly(output)
        else:
            assert all('{"error"' not in shell.run(line) for line in lines)


@pytest.mark.parametrize("is_cluster", [False, pytest.param(True, marks=on_ray)])
def test_the_examples_of_help(shell, is_cluster):
    for command, examples in EXAMPLES.items():
        if command.startswith("cluster") == is_cluster:
            for example in examples:
                shell.run(f"searchnode {example}")
            shown = CliRunner().invoke(app, [*command.split(), "--help"]).stdout
            assert f"searchnode {examples[-1]}\n" in shown


def test_the_lines_that_start_ray_keep_it_from_asking_metadata_addresses():
    (block,) = [code for _, code in BLOCK.findall(PAGES["scaling.md"]) if "ray start" in code]
    assert "ray_bootstrap_config.yaml" in block.partition("ray start")[0]
    assert "metadata" in PAGES["scaling.md"]


def test_every_command_has_examples_and_completes(shell):
    commands = typer.main.get_command(app).commands
    names = {*commands, *(f"cluster {name}" for name in commands["cluster"].commands)}
    assert names - {"cluster"} == EXAMPLES.keys()
    typed = "_SEARCHNODE_COMPLETE=complete_bash COMP_WORDS='searchnode se' COMP_CWORD=1"
    assert shell.run(f"{typed} searchnode").split() == ["search", "serve"]


@pytest.mark.parametrize("page", sorted(PAGES))
def test_links_lead_somewhere(page):
    folder = ROOT if page == "README.md" else ROOT / "docs"
    for target, anchor in re.findall(r"\]\(([^):#]*)#?([^):]*)\)", PAGES[page]):
        path = folder / (target or page)
        assert path.exists(), target
        headings = re.findall(r"^#+ (.*)", path.read_text(), re.M) if anchor else [""]
        assert anchor in [heading.lower().replace(" ", "-") for heading in headings], (
            target,
            anchor,
        )
