"""Whether text that is not UTF-8 is Windows-1252, the one code page that is ever assumed."""

import re
from functools import cache

MAX_WORDS = 2000
NOT_ASCII_WORD = re.compile(rb"(?<![^\0-\x20])[\x21-\x7f]*+[\x80-\xff][^\0-\x20]*+")
LETTER = r"[^\W\d_²³¹¼-¾ªºµˆƒ]"
LETTERS = re.compile(f"{LETTER}+")
# The letters of a word come from one language.
ALPHABETS = tuple(
    map(set, ("àâæçéèêëîïôœùûü", "äöüßé", "áéíñóúü", "áâãàçéêíóôõú", "àèéìíîòóùúçïü", "æøåé",
              "åäöé", "áðéíóúýþæöø", "äöüõšž", "áéíóúýšž"))
)  # fmt: skip
# What Western text seldom has. Other code pages, read as Windows-1252, are full of it.
ODD = re.compile(
    rf"[\ufffd\x80-\x9f¤¦¨¬¯¶¸ƒˆ˜‡Ÿÿ]|[^\0-\x7f]{{4}}"
    rf"|(?<=[a-zß-ÿ])[À-ÖØ-ÞŠŒŽ]|(?<![A-ZÀ-Þ])[ß-öø-ÿšœž](?=[A-Z])"  # a change of case
    rf"|(?<={LETTER})[¡-¬®-³µ¸-¿†‰‚„‹›•÷×€™]++(?={LETTER})"  # a sign within a word
    rf"|(?<={LETTER})[¡¢¥§©«±¼-¿‚„‹‰÷]|(?<!\d)[²³¹¼-¾”†](?={LETTER})"  # or on its wrong side
    r"|[†‰‚‹›](?=[^\0-\x7f])|(?<![^\W\d_])[À-ÿ]{3}(?![^\W\d_])"
    r"|(?<!\d)¥(?!\d)|[ÛœŒ]\d|\d[Ññ]"  # Mac Roman's bullet, euro and dash; the pound of DOS
    r"|iæ\b|è[aeiou]|(?<=[a-z])œ(?![uiltns])|[aeiou]ø[aei]"  # ć, č, ś and ř in Windows-1250
)
# What is sound, but less usual than a letter in the same place.
DOUBTFUL = re.compile(
    r"[aeiou]\u2013[aeiou]|\b[A-Za-z]\u2014[a-z]|[a-z]\u2014[b-z]\b"  # ñ and ó in Mac Roman
    r"|(?<=[a-z]{2})\u2019(?=[a-z]{3}|[ao]\b)(?<!qu\u2019)|[ŠŽšžÐÞðþÕÒÓÌÀÈ†›‹]"
    r"|(?<=[a-zA-Z])[\u201c\u2018\xa0\xad](?=[a-z])|(?<![^\W\d_])[Ññ](?![^\W\d_])"
)
WESTERN_RIVALS = {"mac_roman": "Mac Roman", "cp850": "the code page of DOS"}
EASTERN_RIVALS = ("shift_jis", "gb2312", "euc_kr")
EASTERN = re.compile(r"[\u3000-\u30ff\u4e00-\u9fff\uac00-\ud7a3\uff01-\uff5e]+")
BESIDE_LATIN = re.compile(rf"[A-Za-z\d]{EASTERN.pattern}|{EASTERN.pattern}[a-z]|[\uff61-\uff9f]")
MAX_ODD_SHARE = 0.1


def is_windows_1252(sample: bytes) -> bool:
    """It must make sense so, and no less than in another code page. All words weigh in."""
    words = NOT_ASCII_WORD.findall(sample)[:MAX_WORDS]
    odd, doubtful = _oddities(words, "cp1252")
    return (
        odd <= MAX_ODD_SHARE * len(words)
        and not any(_is_eastern(words, encoding) for encoding in EASTERN_RIVALS)
        and all((odd, doubtful) <= _oddities(words, encoding) for encoding in WESTERN_RIVALS)
    )


def _oddities(words: list[bytes], encoding: str) -> tuple[int, int]:
    texts = [word.decode(encoding, "replace") for word in words]
    return sum(map(_is_odd, texts)), sum(DOUBTFUL.search(text) is not None for text in texts)


def _is_odd(word: str) -> bool:
    return (
        bool(ODD.search(word))
        or not _is_western(word)
        or not all(_is_one_language(frozenset(part.lower())) for part in LETTERS.findall(word))
    )


def _is_western(word: str) -> bool:
    return word.encode("cp1252", "replace").decode("cp1252") == word


@cache
def _is_one_language(letters: frozenset[str]) -> bool:
    accented = {letter for letter in letters if not letter.isascii()}
    return any(accented <= alphabet for alphabet in ALPHABETS)


def _is_eastern(words: list[bytes], encoding: str) -> bool:
    """Western bytes may pair up as well, but then in the middle of a word."""
    try:
        texts = [word.decode(encoding) for word in words]
    except UnicodeDecodeError:
        return False
    apart = sum(bool(EASTERN.search(text)) and not BESIDE_LATIN.search(text) for text in texts)
    return 2 * apart > len(texts)
