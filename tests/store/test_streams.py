"""Checksums, streams and the B-tree against their plain twins."""

import random
from contextlib import contextmanager

import lmdb
import pytest

from searchnode.errors import DamagedIndexError
from searchnode.index.snapshot import Snapshot
from searchnode.native.store.btree import Tree
from searchnode.native.store.pages import PageReader
from searchnode.native.store.streams import with_checksums
from searchnode.store import pages
from searchnode.store.pages import PageFile, PageFileWriter, open_file

READERS = {"plain": {}, "direct": {"is_direct": True}, "sequential": {"is_sequential": True}}


def crc32c(data, crc=0):
    crc ^= 0xFFFFFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0x82F63B78 * (crc & 1)
    return crc ^ 0xFFFFFFFF


def opened(path):
    with path.open("rb") as file:
        return open_file(file, path)


def written(path, contents):
    """The streams, by name."""
    with path.open("w+b") as file:
        writer = PageFileWriter(file, 7, 1152, 1 << 30)
        for name, content in contents.items():
            writer.stream(name).write(content)
        sizes = writer.finish()
    page_file = PageFile(opened(path), 7, 2, 1152)
    return {name: page_file.stream(name, size, "lists") for name, size in sizes.items()}


@contextmanager
def environment_of(path, **options):
    with lmdb.open(str(path), 1 << 26, subdir=False, lock=False, lib_version=0, **options) as found:
        yield found


def test_the_checksum_is_crc_32c(instruction_set):
    assert with_checksums(b"123456789", 0, 0, 9)[9:] == (0xE3069283).to_bytes(4, "little")
    rng = random.Random(0)
    for size in [*range(1, 34), 255, 256, 257, 1023, 2039, 2040, 2043, 2044, 2045, 4100]:
        data, key, first = rng.randbytes(size + size // 2), rng.getrandbits(64), rng.getrandbits(40)
        expected = b"".join(
            page + crc32c(page, (key + number) % 2**32).to_bytes(4, "little")
            for number, page in enumerate(filter(None, (data[:size], data[size:])), first)
        )
        assert with_checksums(data, key, first, size) == expected, size


@pytest.mark.parametrize("way", READERS)
@pytest.mark.parametrize(
    ("page_size", "value_pages"), [(2044, 1023), (2044, 1), (2044, 3), (60, 5), (508, 31)]
)
def test_any_range_of_a_stream(tmp_path, monkeypatch, page_size, value_pages, way):
    monkeypatch.setattr(pages, "PAGE_SIZE", page_size)
    monkeypatch.setattr(pages, "VALUE_PAGES", value_pages)
    rng, value = random.Random(page_size + value_pages), page_size * value_pages
    sizes = 0, 1, page_size, page_size + 1, value, max(value + 5000, min(40 * value, 200_000))
    contents = {f"s{number}": rng.randbytes(size) for number, size in enumerate(sizes)}
    reader = PageReader(**READERS[way])
    for name, stream in written(tmp_path / "file", contents).items():
        content = contents[name]
        assert reader.read_range(stream, 0, stream.size) == content
        for _ in range(30):
            edge = rng.choice([page_size, value])
            start = rng.randint(0, len(content)) // edge * edge + rng.randint(-2, 2)
            start = min(max(start, 0), len(content))
            expected = content[start : start + rng.choice([1, 2, 3, page_size, 5000, 70_000])]
            if rng.random() < 0.7:
                reader.finish()
            assert reader.read_range(stream, start, len(expected)) == expected
        with pytest.raises(DamagedIndexError, match=f"refers to byte .* of {name}"):
            reader.read_range(stream, stream.size, 1)


@pytest.mark.parametrize("way", READERS)
def test_a_sound_page_in_the_place_of_another_fails(tmp_path, way):
    size, path = pages.PAGE_SIZE, tmp_path / "file"
    streams = written(path, {"a": b"0" * size + b"1" * size, "b": b"2" * size})
    sound = path.read_bytes()
    places = [sound.index(digit * size) for digit in (b"0", b"1", b"2")]
    for source in places[1:]:
        with path.open("r+b") as file:
            file.seek(places[0])
            file.write(sound[source : source + size + 4])
        with pytest.raises(DamagedIndexError, match=f"{path} is damaged: page 0 of a "):
            PageReader(**READERS[way]).read_range(streams["a"], 0, 1)


@pytest.mark.parametrize("is_direct", [False, True])
def test_the_tree_finds_what_lmdb_does(tmp_path, is_direct):
    """Through transactions that grow it to three levels, thin it out, and empty it."""
    rng, path, reader, depths = random.Random(1), tmp_path / "file", PageReader(is_direct), set()
    keys = [rng.randbytes(rng.choice([1, 2, 5, 200, 511])) for _ in range(500)]
    with environment_of(path, sync=False) as environment:
        for share in (0, 0.01, 1, 0.3, 0):
            with environment.begin(write=True) as transaction:
                for key in keys:
                    value = rng.randbytes(rng.choice([0, 1, 30, 30, 1900, 2100, 9000]))
                    transaction.put(key, value) if rng.random() < share else transaction.delete(key)
                expected = dict(transaction.cursor())
            depths.add(environment.stat()["depth"])
            tree, content = Tree(reader, opened(path), 0), path.read_bytes()
            found = [(key, content[at : at + len(expected[key])]) for key, at in tree.offsets()]
            assert found == list(expected.items())
    assert {0, 1, 3} <= depths


def test_lmdb_reads_a_segment(corpus_index):
    snapshot = Snapshot.open(corpus_index)
    info, segment = snapshot.catalog.segments[0], snapshot.segments[0]
    with environment_of(corpus_index / info.name, readonly=True) as found, found.begin() as reading:
        values = dict(reading.cursor())
    assert info.format == 2
    assert {key[:-5].decode() for key in values} == {n for n, size in info.streams.items() if size}
    step = pages.PAGE_SIZE + 4
    for name, size in info.streams.items():
        value = values.get(f"{name}/\0\0\0\0".encode(), b"")
        content = b"".join(value[at : at + step][:-4] for at in range(0, len(value), step))
        assert content == PageReader().read_range(segment.streams[name], 0, size)
