"""Processes, and their limits."""

import os
import resource
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path


def start_module(
    module: str, arguments: Sequence[str | bytes | Path], stdout: int, pass_fds: Sequence[int] = ()
) -> "subprocess.Popen[bytes]":
    """It is to end with its standard input, and so with this process however that ends.

    `multiprocessing` would run a user's script again.
    """
    # The same modules as this process, and none that merely lie in the working directory.
    search_path = [str(Path(each).absolute()) for each in sys.path if each]
    search_path.append(str(Path(__file__).parents[2]))
    return subprocess.Popen(
        [sys.executable, "-P", "-m", module, *arguments],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(search_path)},
        stdin=subprocess.PIPE,
        stdout=stdout,
        pass_fds=pass_fds,
        start_new_session=True,  # Ctrl-C is for this process, which then stops it in order.
    )


def end_with_input() -> None:
    """For a process of `start_module`."""

    def wait() -> None:
        os.read(0, 1)
        os._exit(1)

    threading.Thread(target=wait, daemon=True).start()


def give_way(niceness: int) -> None:
    """To the others that want the processor. For a process of `start_module`."""
    os.nice(niceness)
    # Where the system shares the processor between sessions first, that is what counts.
    with suppress(OSError):
        Path("/proc/self/autogroup").write_text(str(niceness))


@contextmanager
def holding_interrupts() -> Iterator[None]:
    """Ctrl-C takes effect when the block ends."""
    former = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, former)


def allow_connections(count: int) -> None:
    """Raises this process's limit on open files, as far as it may."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = 2 * count if hard < 0 else min(2 * count, hard)
    if 0 <= soft < wanted:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
