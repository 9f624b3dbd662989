"""What a character is to version 2 of the analysis, by Unicode's data."""

import unicodedata
from functools import cache

from searchnode.analysis.folding import APOSTROPHES, HAN_OR_KANA, PLAIN_LATIN, as_word_part
from searchnode.native.indexing.tokenizer import JOINERS, SUFFIXES

# By the first word of a letter's name. Korean has spaces, but not before its particles.
UNSPACED = {"THAI", "LAO", "KHMER", "MYANMAR", "HANGUL", "TIBETAN"}
# Their marks are accents or vowel points, which people leave out.
OPTIONALLY_MARKED = {"LATIN", "GREEK", "HEBREW", "ARABIC"}
STRESS_MARKS, DIAERESIS = "\u0300\u0301", "\u0308"
CYRILLIC_E, TATWEEL = "\u0435", "\u0640"
# Wasla, alef maksura and teh marbuta, for which people type alef, yeh and heh.
PLAIN_LETTERS = PLAIN_LATIN | str.maketrans("\u0671\u0649\u0629", "\u0627\u064a\u0647")
# Typographers' forms of the signs that join words.
PLAIN_JOINERS = dict.fromkeys(APOSTROPHES + "\u2019\u05f3", "'") | {
    "\u2010": "-",
    "\u2011": "-",
    "\u2044": "/",
    "\u05f4": '"',
}
# The symbols below it are technical ones, arrows and box drawing.
FIRST_EMOJI = "\u2600"

# A text's mask has one of these for each character, or else the suffix itself, or a space.
LETTER, DIGIT, MARK, UNSPACED_LETTER, JOINER, EMOJI = "wdmuje"


@cache
def script_of(character: str) -> str:
    return "LATIN" if character.isascii() else unicodedata.name(character, "").partition(" ")[0]


@cache
def kept_of(character: str) -> str:
    """The character in its plain form; a space if it separates words; or nothing."""
    character = PLAIN_JOINERS.get(character, character)
    if character in JOINERS + SUFFIXES or _is_emoji(character):
        return character
    return "" if character == TATWEEL else as_word_part(character)


@cache
def class_of(character: str) -> str:
    """One that cannot be seen is like a mark: it belongs to whatever it follows."""
    kept, category = kept_of(character), unicodedata.category(character)
    if not kept or category[0] == "M":
        return MARK
    if kept in " " + SUFFIXES:
        return kept
    if kept in JOINERS:
        return JOINER
    if category == "So":
        return EMOJI
    if category == "Nd":
        return DIGIT
    is_unspaced = HAN_OR_KANA.match(character) or script_of(character) in UNSPACED
    return UNSPACED_LETTER if is_unspaced else LETTER


def mask_of(text: str) -> str:
    if text.isascii():
        return text.translate(_ASCII_CLASSES)
    return text.translate({ord(character): class_of(character) for character in set(text)})


def without_accents(word: str) -> str:
    """Other marks tell letters apart, as in й and が."""
    if word.isascii():
        return word
    kept, base = [], "a"
    for character in unicodedata.normalize("NFD", word):
        if unicodedata.category(character)[0] != "M":
            base = character
        elif _is_accent(character, base):
            continue
        kept.append(character)
    return unicodedata.normalize("NFC", "".join(kept).translate(PLAIN_LETTERS))


def _is_accent(mark: str, base: str) -> bool:
    if script_of(base) == "CYRILLIC":
        return mark in STRESS_MARKS or (mark, base) == (DIAERESIS, CYRILLIC_E)
    return script_of(base) in OPTIONALLY_MARKED


def _is_emoji(character: str) -> bool:
    is_symbol = character >= FIRST_EMOJI and unicodedata.category(character) == "So"
    return is_symbol and character != "\ufffd" and not unicodedata.decomposition(character)


_ASCII_CLASSES = "".join([class_of(chr(code)) for code in range(128)])
