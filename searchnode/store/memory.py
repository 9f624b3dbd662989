"""How much memory there is, and the part of it that a node's workers share."""

import fcntl
import mmap
import os
import resource
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

from searchnode.base.sizes import physical_memory
from searchnode.native.base.counters import Counters
from searchnode.native.store.block_cache import LARGEST_CAPACITY, BlockCache, memory_size
from searchnode.native.store.policy import Policy

CGROUPS, OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
BLOCKS, RESULTS, RESIDENT = "blocks", "results", ".resident"
NO_RESERVE = getattr(mmap, "MAP_NORESERVE", 0x4000 if sys.platform == "linux" else 0)
PRIVATE = mmap.MAP_PRIVATE | NO_RESERVE
HUGE_PAGE = 2 << 20
# Less is not worth a file, or a mapping, of its own.
SMALLEST_MAPPED = 64 << 10


def allowed_memory() -> int:
    """The machine's, or less if this process's cgroup or one above it says so."""
    limits = [physical_memory()]
    with suppress(OSError):
        for line in OWN_CGROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers:
                limits += _limits(CGROUPS, group, "memory.max")
            elif "memory" in controllers.split(","):
                limits += _limits(CGROUPS / "memory", group, "memory.limit_in_bytes")
    return min(limits)


def _limits(root: Path, group: str, name: str) -> Iterator[int]:
    """In a container the root is often the group itself."""
    own = Path(group.lstrip("/"))
    for folder in (own, *own.parents):
        with suppress(OSError, ValueError):
            yield int((root / folder / name).read_text())


@contextmanager
def memory_to_share(folder: Path) -> Iterator[None]:
    """For a server. A plain file would do too, but the system would keep writing it to disk."""
    with ExitStack() as files:
        for name in (BLOCKS, RESULTS) if hasattr(os, "memfd_create") else ():
            file = files.enter_context(os.fdopen(os.memfd_create(f"searchnode {name}"), "rb"))
            (folder / name).symlink_to(f"/proc/{os.getpid()}/fd/{file.fileno()}")
        yield


def open_block_cache(
    policy: Policy, counters: Counters, largest: int, folder: Path | None = None
) -> BlockCache:
    """Of no capacity yet."""
    size_for = partial(memory_size, policy)
    return BlockCache(policy, counters, *cache_memory(size_for, largest, 4, folder, BLOCKS))


def cache_memory(
    size_for: Callable[[int], int], largest: int, share: int, folder: Path | None, name: str
) -> tuple[mmap.mmap, int]:
    """Addresses for a cache, and its largest capacity: as asked, or one part in `share` of the
    addresses that there are. With a folder it is that of all who name it, and the first's size."""
    addresses = resource.getrlimit(resource.RLIMIT_AS)[0]
    largest = min(largest, LARGEST_CAPACITY, largest if addresses < 0 else addresses // share)
    if folder is None:
        while True:
            try:
                return mmap.mmap(-1, size_for(largest), PRIVATE), largest
            except OSError:  # The system promises no more than it has, or addresses are short.
                if not (largest := largest // 2):
                    raise
    with _locked(folder), (folder / name).open("a+b") as file:
        with suppress(FileNotFoundError, ValueError):
            largest = int((folder / f"{name}.size").read_text())
        (folder / f"{name}.size").write_text(str(largest))
        file.truncate(size_for(largest))
        return mmap.mmap(file.fileno(), 0), largest


def resident_memory(
    size: int, read: Callable[[], Iterable[bytes]], path: Path | None, may_round_up: bool
) -> bytes | mmap.mmap:
    """What `read` yields. With a path, only the first to ask reads it, and the others share it."""
    if size < SMALLEST_MAPPED:
        return b"".join(read())
    if path is not None:
        with suppress(OSError), _locked(path.parent):  # Without room for it, each has its own.
            if not path.exists():
                with (draft := path.with_suffix(".draft")).open("wb") as file:
                    file.writelines(read())
                draft.rename(path)
            with path.open("rb") as shared:
                return mmap.mmap(shared.fileno(), size, access=mmap.ACCESS_READ)
    if may_round_up and size > HUGE_PAGE // 2:
        size += -size % HUGE_PAGE
    memory = mmap.mmap(-1, size, PRIVATE)
    with suppress(AttributeError, OSError):  # Lengths are read at random.
        memory.madvise(mmap.MADV_HUGEPAGE)
    for part in read():
        memory.write(part)
    return memory


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    with (folder / "lock").open("ab") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        yield
