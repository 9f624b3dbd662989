"""Each runs in a process of its own, since pytest's workers are not made to be forked."""

import subprocess
import sys
import textwrap

import pytest

from tests.support.loading import held

pytestmark = pytest.mark.slow

PREAMBLE = """
import multiprocessing, os, signal, sys, threading, time
from searchnode import IndexWriter, Node, SearchnodeError
from tests.support.corpora import seeded_queries
from tests.support.processes import descendants, eventually, is_running
index = sys.argv[1]

def in_child(work):
    '''Its exit status. One that hangs is killed.'''
    if not (pid := os.fork()):
        signal.alarm(10)
        try:
            os._exit(0 if work() else 1)
        finally:
            os._exit(2)
    return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
"""


def run_script(script, index):
    command = [sys.executable, "-c", PREAMBLE + textwrap.dedent(script), index]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.split()


def test_a_pool_that_is_forked_within_a_writer_does_not_keep_the_lock(tmp_path):
    script = """
        with IndexWriter(index) as writer:
            writer.add({"id": "first"})
            pool = multiprocessing.get_context("fork").Pool(2)
            pool.map(abs, range(9))
        with IndexWriter(index, wait=0) as writer:
            writer.add({"id": "second"})
        pool.terminate()
    """
    run_script(script, tmp_path)
    assert list(held(tmp_path)) == ["first", "second"]


def test_a_child_cannot_use_or_spoil_its_parents_writer(tmp_path):
    script = """
        def misuse():
            for call in (lambda: writer.add({"id": "child"}), writer.commit):
                try:
                    call()
                except SearchnodeError as error:
                    print(error.code, "forked" in error.message, flush=True)
            writer.close()
            return True

        with IndexWriter(index) as writer:
            writer.add({"id": "parent"})
            print(in_child(misuse))
            try:
                IndexWriter(index, wait=0)
            except SearchnodeError as error:
                print(error.code)
    """
    assert run_script(script, tmp_path) == [*["closed", "True"] * 2, "0", "index_busy"]
    assert list(held(tmp_path)) == ["parent"]


def test_children_that_are_forked_while_threads_search_get_the_right_answers(index):
    script = """
        queries = [*seeded_queries(1, 20), '"w0 w1"', "w2 OR w3 -w4"]
        with Node(index, result_cache=0, block_cache="20KB", projection_benefit="scan") as node:
            def answers(node=node):
                return [node.search(q, count=True).hits for q in queries]

            def in_both_nodes():
                with Node(index) as own:
                    return answers() == answers(own) == expected

            def once_a_look_is_due():
                del node._index.catch_up
                time.sleep(0.15)
                return in_both_nodes()

            def search():
                while not is_done.is_set():
                    node._refresh()
                    assert answers() == expected

            expected, is_paused, is_done = answers(), threading.Event(), threading.Event()
            sys.setswitchinterval(1e-5)
            threads = [threading.Thread(target=search) for _ in range(3)]
            [thread.start() for thread in threads]
            try:
                print(next(filter(None, (in_child(in_both_nodes) for _ in range(20))), 0))
                # And once for certain in the middle of a look for a commit.
                node._index.catch_up = lambda: is_paused.set() or is_done.wait()
                is_paused.wait()
                print(in_child(once_a_look_is_due))
            finally:
                is_done.set()
                [thread.join() for thread in threads]
    """
    assert run_script(script, index) == ["0", "0"]


def test_a_child_that_closes_a_node_leaves_its_parents_caches_and_counters(index):
    script = """
        def search_and_close():
            node.search("w1 w2")
            node.close()
            return True

        with Node(index) as node:
            node.search("w1")
            before = node.stats()
            print(in_child(search_and_close))
            print(node.stats() == before, node.search("w1", explain=True).explain["cache"])
    """
    assert run_script(script, index) == ["0", "True", "result"]
