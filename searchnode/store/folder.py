"""A directory that stays the same one, whatever is renamed while it is open."""

import os
from contextlib import suppress
from pathlib import Path
from typing import IO, Self

DESCRIPTORS = "/proc/self/fd" if Path("/proc/self/fd").is_dir() else "/dev/fd"


class Folder:
    """Files are reached through its descriptor. `path` is where it was, and is for messages."""

    def __init__(self, path: Path, within: "Folder | None" = None) -> None:
        self.path: Path = within.path / path if within else path
        self._place = self.path.absolute()
        start = within.descriptor if within else None
        self.descriptor: int = os.open(path, os.O_RDONLY | os.O_DIRECTORY, dir_fd=start)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def is_in_place(self) -> bool:
        """Whether its path still leads to it."""
        return leads_to(self._place, self.descriptor)

    def short_path(self, name: str) -> str:
        """For a socket, whose path has at most 107 bytes."""
        short = Path(f"/proc/self/fd/{self.descriptor}")
        return str((short if short.is_dir() else self._place) / name)

    def names(self) -> set[str]:
        return set(os.listdir(self.descriptor))  # noqa: PTH208

    def open(self, name: str, mode: str = "rb") -> IO[bytes]:
        def opener(name: str, flags: int) -> int:
            return os.open(name, flags, 0o666, dir_fd=self.descriptor)

        try:
            return open(name, mode, opener=opener)
        except OSError as error:
            error.filename = str(self.path / name)
            raise

    def replace(self, name: str, content: bytes) -> None:
        """Atomic and durable. Files made before it are on disk before it is."""
        draft = f"{name}.new"
        try:
            with self.open(draft, "wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            os.fsync(self.descriptor)
            os.replace(draft, name, src_dir_fd=self.descriptor, dst_dir_fd=self.descriptor)
        except BaseException:
            with suppress(OSError):
                self.remove(draft)
            raise
        os.fsync(self.descriptor)

    def remove(self, name: str) -> None:
        with suppress(FileNotFoundError):
            os.unlink(name, dir_fd=self.descriptor)

    def remove_durably(self, name: str) -> None:
        self.remove(name)
        os.fsync(self.descriptor)

    def close(self) -> None:
        descriptor, self.descriptor = self.descriptor, -1
        if descriptor >= 0:
            os.close(descriptor)


def leads_to(path: Path, descriptor: int) -> bool:
    try:
        return os.path.samestat(path.stat(), os.fstat(descriptor))
    except OSError:
        return False


def path_of(file: IO[bytes]) -> str:
    """Leads to this very file while it is open, for LMDB, which takes only paths."""
    return f"{DESCRIPTORS}/{file.fileno()}"


def sync_directory(directory: Path) -> None:
    with Folder(directory) as folder:
        os.fsync(folder.descriptor)
