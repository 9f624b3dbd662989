"""A cluster's backup: its manifest, and a backup of each shard."""

from pathlib import Path

from searchnode.cluster.manifest import Manifest
from searchnode.errors import SettingError
from searchnode.index import upkeep
from searchnode.index.catalog import BUILDS, MANIFEST, Catalog
from searchnode.store.folder import Folder


def shards_or_index(directory: Path) -> list[Path]:
    is_cluster = (directory / MANIFEST).is_file()
    return Manifest.read(directory).paths(directory) if is_cluster else [directory]


def backup(
    directory: Path, destination: Path, is_update: bool, on_read: upkeep.OnRead
) -> list[tuple[Catalog, int]]:
    """Each shard's commit, and the bytes copied. The manifest goes last, so a failure has none."""
    manifest = Manifest.read(directory)
    build = destination / BUILDS / manifest.build
    if destination.exists() and (destination.is_file() or any(destination.iterdir())):
        if not is_update:
            raise SettingError(f"{destination} is in the way. Name a new or empty directory.")
        if not build.is_dir():
            raise SettingError(f"{destination} is no backup of this build. Name a new directory.")
    build.mkdir(parents=True, exist_ok=True)
    pairs = zip(manifest.paths(directory), manifest.paths(destination), strict=True)
    copies = [upkeep.update_backup(shard, copy, on_read) for shard, copy in pairs]
    with Folder(destination) as folder:
        manifest.publish(folder)
    return copies
