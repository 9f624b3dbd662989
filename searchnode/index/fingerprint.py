"""What an index's terms depend on besides our own code: the stemmer, and Unicode's tables."""

import unicodedata
from functools import cache
from itertools import product
from pathlib import Path
from typing import NamedTuple

import msgspec
import Stemmer
import xxhash

# The probe is part of the format: with other words, every recorded hash would differ.
# Snowball's English has lists of exceptions, which no made-up word would meet.
ENGLISH = """
    added agreed andes arsenal atlas bias canning communism conspirator cosmos dying early earring
    egged emergency evening exceed generous gently geologist herring howe idly inning internal
    international interval lateral lying news only organic organization outing pasted proceed
    relational singly skies skis sky succeed tying ugly universal university vying
"""
# Made-up words are some roots, each with every ending of up to two of its alphabet's letters.
ALPHABETS = {
    "abcdefghijklmnopqrstuvwxyz": ("baloter", "kumanis", "regolaci", "trikale", "adelai", "marsh"),
    "".join(map(chr, range(0x430, 0x450))): ("работа", "красивос"),
    "".join(map(chr, range(0x3B1, 0x3CA))): ("καταλαβ",),
    "".join(map(chr, range(0x561, 0x587))): ("աշխատ",),
    "".join(map(chr, range(0x5D0, 0x5EB))): ("ארבעט",),
    "".join(map(chr, range(0x641, 0x64B))) + "ات": ("المكتب",),
    "".join(map(chr, range(0x93E, 0x94E))) + "कतनम": ("लडक",),
    "".join(map(chr, range(0xBBE, 0xBC3))) + "களனம்": ("மரங",),
}


class Fingerprint(msgspec.Struct, frozen=True):
    unicode: str
    stemmer: str | None = None  # PyStemmer's release, which `Stemmer.version()` does not tell
    stems: int | None = None  # the hash of the probe's stems


class Mismatch(NamedTuple):
    message: str
    is_certain: bool  # that some words now give other terms


@cache
def fingerprint(language: str | None) -> Fingerprint:
    if language is None:
        return Fingerprint(unicodedata.unidata_version)
    stems = " ".join(Stemmer.Stemmer(language, 0).stemWords(_probe()))
    digest = xxhash.xxh3_64_intdigest(stems.encode())
    return Fingerprint(unicodedata.unidata_version, _stemmer_release(), digest)


def mismatches(
    directory: Path, language: str | None, recorded: Fingerprint | None
) -> list[Mismatch]:
    if recorded is None:
        return []
    found, now = [], fingerprint(language)
    if (recorded.stemmer, recorded.stems) != (now.stemmer, now.stems):
        is_certain = recorded.stems != now.stems
        message = (
            f"{directory} was built with the {language} stemmer of PyStemmer {recorded.stemmer}. "
            f"That of this one, {now.stemmer}, {'stems' if is_certain else 'may stem'} some words "
            f"differently, and searches for them miss. Install PyStemmer=={recorded.stemmer}, "
            "or index anew."
        )
        found.append(Mismatch(message, is_certain))
    if recorded.unicode != now.unicode:
        message = (
            f"{directory} was built with Unicode {recorded.unicode}, and this Python has "
            f"{now.unicode}. Searches may miss words with letters that only one of them knows. "
            "Index anew to find those."
        )
        found.append(Mismatch(message, False))
    return found


def _probe() -> list[str]:
    words = ENGLISH.split()
    for letters, roots in ALPHABETS.items():
        words += map("".join, product(roots, ["", *letters], letters))
    return words


def _stemmer_release() -> str:
    from importlib import metadata  # It takes longer to import than an index takes to open.

    try:
        return metadata.version("PyStemmer")
    except metadata.PackageNotFoundError:
        return str(Stemmer.version())
