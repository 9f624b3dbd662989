"""Writers, backups, restores and swaps in random order, beside a serving node.

    python -m tests.support.stress SECONDS [SEED]

Folders come and go under the name `live`. Each write is a few documents with one word of their
own. A folder that is out of use is checked, and the writes that it holds are ticked off; at the end
every write that was acknowledged must have been.
"""

import multiprocessing
import random
import shutil
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from itertools import count
from pathlib import Path

import httpx

from searchnode import IndexWriter, Node, SearchnodeError
from searchnode.errors import IndexBusyError
from searchnode.index import upkeep
from tests.support.corpora import random_documents, write
from tests.support.loading import held_ids
from tests.support.processes import serving

PARTS = 3
# While no folder has the name, or another writer has it, or it is taken away.
EXPECTED = {"no_index", "index_busy", "index_moved"}
MAX_SPARES = 3
# Beyond so many documents a spare folder is dropped, so that checks stay quick.
MAX_DOCUMENTS = 9000


def documents_of(name):
    return [{"id": f"{name}.{part}", "text": f"{name} w1 w2"} for part in range(PARTS)]


def write_directly(live, name, rng):
    with IndexWriter(live, memory=rng.choice(["2KB", "1MB"]), wait=2, create=False) as writer:
        for document in documents_of(name):
            writer.add(document)
            time.sleep(rng.choice([0, 0, 0.01]))
        if rng.random() < 0.1:
            writer.close()
            raise IndexBusyError("It gave up.")
        if rng.random() < 0.1:
            writer.optimize()


def write_over_http(client, name):
    response = client.post("/documents", json=documents_of(name))
    if response.is_error:
        raise SearchnodeError(**response.json()["error"])
    client.get("/search", params={"q": "w1 w2"}).raise_for_status()


def keep_writing(live, url, prefix, journal):
    """Without a URL, through the library. Each outcome is a line of the journal."""
    rng = random.Random(prefix)
    with journal.open("a", buffering=1) as lines, httpx.Client(base_url=url, timeout=60) as client:
        for number in count():
            name, outcome = f"{prefix}n{number}", "acknowledged"
            try:
                write_over_http(client, name) if url else write_directly(live, name, rng)
            except SearchnodeError as error:
                outcome = error.code if error.code in EXPECTED else repr(error)
            except Exception as error:
                outcome = repr(error)
            lines.write(f"{name} {outcome}\n")
            time.sleep(rng.uniform(0, 0.03))


class Stress:
    def __init__(self, root, seed):
        self.root, self.rng = root, random.Random(seed)
        self.live, self.journal = root / "live", root / "journal"
        self.names = (f"f{number}" for number in count())
        self.spares, self.writers, self.found, self.done = [], [], set(), Counter()
        # Large enough to get projections.
        self.base = write(root / "base", random_documents(self.rng, 4200, longest=6))
        upkeep.backup(self.base, self.live)
        self.journal.touch()

    def run(self, seconds):
        steps = [self.back_up, self.restore, self.swap, self.relink, self.kill, self.unlink_lock]
        options = "--workers", 2, "--projection-benefit", "scan"
        with serving(self.live, *options, is_forked=False) as server:
            try:
                self.writers = [self.start_writer(url) for url in ("", "", server.url)]
                while len(self.outcomes()) < 10:
                    time.sleep(0.05)
                end = time.monotonic() + seconds
                while time.monotonic() < end or len(self.done) < len(steps):
                    step = self.rng.choice(steps)
                    step()
                    self.done[step.__name__] += 1
                    time.sleep(self.rng.choice([0, 0.01, 0.1, 0.3]))
            finally:
                for writer in self.writers:
                    writer.kill()
                    writer.join()
        for folder in [self.live.resolve(), *self.spares]:
            self.tick_off(folder)
        outcomes = self.outcomes()
        lost = {name for name, each in outcomes.items() if each == "acknowledged"} - self.found
        assert not lost, sorted(lost)[:10]
        tally = Counter(outcomes.values())
        assert tally.keys() <= EXPECTED | {"acknowledged"}, tally
        return tally + self.done

    def outcomes(self):
        return dict(line.split(" ", 1) for line in self.journal.read_text().splitlines())

    def start_writer(self, url):
        arguments = (self.live, url, next(self.names), self.journal)
        writer = multiprocessing.get_context("spawn").Process(target=keep_writing, args=arguments)
        writer.start()
        return writer

    def back_up(self):
        """It must hold every write that the folder had when it began."""
        before = set(held_ids(self.live))
        upkeep.backup(self.live, copy := self.root / next(self.names))
        assert before <= set(held_ids(copy))
        self.keep(copy)

    def restore(self):
        """The folder that was live is removed, once its writers have let go."""
        self.tick_off(former := self.replace_live(lambda spare: spare.rename(self.live)))
        shutil.rmtree(former, ignore_errors=True)

    def swap(self):
        self.keep(self.replace_live(lambda spare: spare.rename(self.live)))

    def relink(self):
        def link(spare):
            (draft := self.root / "link").symlink_to(spare)
            draft.replace(self.live)

        self.keep(self.replace_live(link, is_atomic=True))

    def kill(self):
        """Only now and then, since starting takes a while."""
        place = self.rng.randrange(2)
        if self.rng.random() < 0.2:
            self.writers[place].kill()
            self.writers[place].join()
            self.writers[place] = self.start_writer("")

    def unlink_lock(self):
        (self.live / "commits").unlink(missing_ok=True)

    def replace_live(self, put_in_place, is_atomic=False):
        if not self.spares:
            upkeep.backup(self.base, fresh := self.root / next(self.names))
            self.spares.append(fresh)
        spare = self.spares.pop(self.rng.randrange(len(self.spares)))
        if not self.live.is_symlink():
            former = self.live.rename(self.root / next(self.names))
        else:
            former = self.live.resolve()
            if not is_atomic:
                self.live.unlink()
        time.sleep(self.rng.choice([0, 0, 0.02]))
        put_in_place(spare)
        return former

    def keep(self, folder):
        is_large = len(held_ids(folder)) > MAX_DOCUMENTS
        self.spares.append(folder)
        if is_large or len(self.spares) > MAX_SPARES:
            self.tick_off(dropped := self.spares.pop(-is_large))
            shutil.rmtree(dropped, ignore_errors=True)

    def tick_off(self, folder):
        with IndexWriter(folder, wait=60), Node(folder, projection_cache=0) as node:
            assert upkeep.check(folder)[1] == []
            parts = Counter(id.partition(".")[0] for id in held_ids(folder) if "." in id)
            assert set(parts.values()) <= {PARTS}, "A write is there in part."
            assert all(node.search(name).total == PARTS for name in parts.keys() - self.found)
            self.found |= parts.keys()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name, suppress(KeyboardInterrupt):
        print(dict(Stress(Path(name), "".join(sys.argv[2:])).run(float(sys.argv[1]))))
