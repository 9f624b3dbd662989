"""Says why a write failed."""

import shutil
from contextlib import suppress
from pathlib import Path

import lmdb

from searchnode.errors import StorageError

# LMDB reports a write that the disk took only in part as an input/output error.
NEARLY_FULL = 1 << 20


def storage_error(directory: Path, error: BaseException) -> BaseException:
    """To be asked before cleaning up gives the space back. Other errors pass unchanged."""
    if isinstance(error, lmdb.MemoryError):
        return StorageError(f"Writing to {directory} failed: no memory or address space is left.")
    if not isinstance(error, OSError | lmdb.Error):
        return error
    cause = getattr(error, "strerror", None) or str(error).rpartition(": ")[2]
    with suppress(OSError):
        if shutil.disk_usage(directory).free < NEARLY_FULL:
            cause = "the disk is full"
    return StorageError(f"Writing to {directory} failed: {cause}.")
