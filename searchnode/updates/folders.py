"""Drops an index, and swaps two, each at one instant."""

import ctypes
import errno
import os
import secrets
import shutil
from contextlib import suppress
from pathlib import Path

from searchnode.errors import StorageError, missing_index
from searchnode.index.catalog import CATALOG
from searchnode.store.folder import Folder, sync_directory
from searchnode.store.locking import LockedFolder
from searchnode.updates.writer import LONGEST_WAIT

DROPPED = ".dropped-"  # No index's name starts with a dot.
EXCHANGE = 2  # RENAME_EXCHANGE on Linux, and RENAME_SWAP on macOS


def drop(directory: Path) -> None:
    """Also one that is damaged. Of a symbolic link, only the link goes."""
    with _locked(directory) as folder:
        directory.rename(directory.with_name(DROPPED + secrets.token_hex(8)))
        sync_directory(directory.parent)
        folder.announce_commit()
    for each in directory.parent.glob(f"{DROPPED}*"):  # A kill may have left others.
        with suppress(OSError):
            each.unlink() if each.is_symlink() else shutil.rmtree(each)


def swap(one: Path, other: Path) -> None:
    first, second = sorted((one, other))  # So that two swaps cannot wait for each other.
    with _locked(first) as a, _locked(second) as b, Folder(first.parent) as parent:
        _exchange(parent.descriptor, os.fsencode(first.name), os.fsencode(second.name))
        os.fsync(parent.descriptor)
        a.announce_commit()
        b.announce_commit()


def _locked(directory: Path) -> LockedFolder:
    with suppress(FileNotFoundError):
        if (directory / CATALOG).exists():
            return LockedFolder.acquire(directory, LONGEST_WAIT, creates=False)
    raise missing_index(directory.name)


def _exchange(folder: int, one: bytes, other: bytes) -> None:
    library = ctypes.CDLL(None, use_errno=True)
    call = getattr(library, "renameat2", None) or getattr(library, "renameatx_np", None)
    if call is None or call(folder, one, folder, other, EXCHANGE):
        cause = os.strerror(ctypes.get_errno() if call else errno.ENOSYS)
        raise StorageError(f"The file system cannot exchange the two folders: {cause}.")
