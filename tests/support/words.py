"""The plain twin of prefixes, typos, proximity, synonyms, text fields and the static rank."""

import math
from collections import defaultdict
from functools import cache
from itertools import pairwise

from tests.support.oracle import Oracle, f32

SCHEMA = {"keywords": ["tags"], "numbers": ["year"], "weights": {"title": 3}, "texts": ["note"]}
FIELDS = {"title": 3, "note": 1}
MAX_EXPANSIONS = 50
LETTERS = "abcя"


@cache
def distances(typed, word):
    """From what was typed to each start of the word. A swap of neighbours is one edit."""
    rows = [list(range(len(typed) + 1))]
    for j, letter in enumerate(word, 1):
        row = [j]
        for i, own in enumerate(typed, 1):
            row.append(min(row[-1] + 1, rows[-1][i] + 1, rows[-1][i - 1] + (own != letter)))
            if i > 1 and j > 1 and (own, typed[i - 2]) == (word[j - 2], letter):
                row[i] = min(row[i], rows[-2][i - 2] + 1)
        rows.append(row)
    return [row[-1] for row in rows]


def expansions(frequencies, typed, edits, is_prefix, prefers_short=False):
    """(edits, is_completion, documents, word) for each."""
    found = [], []
    for word, documents in frequencies.items():
        if not edits and not word.startswith(typed):
            continue
        of_starts = distances(typed, word)
        fewest = min(of_starts) if is_prefix else of_starts[-1]
        if fewest <= edits:
            is_completion = fewest < of_starts[-1]
            order = fewest, len(word.encode()) if prefers_short else -documents, word.encode()
            found[is_completion].append((order, (fewest, is_completion, documents, word)))
    return [each for some in found for _, each in sorted(some)[:MAX_EXPANSIONS]]


def edits_for(word):
    return (len(word) >= 5) + (len(word) >= 9)


def vocabulary(rng, size=500):
    """Of few letters, so that words have many neighbours and the caps are reached."""
    words = ("".join(rng.choices(LETTERS, k=rng.choice([2, 4, 5, 5, 6, 9]))) for _ in range(size))
    return list(dict.fromkeys(words))


def some_words(rng, words, most):
    return [words[int(len(words) * rng.random() ** 3)] for _ in range(rng.randint(0, most))]


def random_document(rng, id, words, longest=12):
    document = {"id": id, "tags": rng.sample("XYZ", rng.choice([0, 1, 1, 2]))}
    for name, most in (("title", 3), ("note", 2), ("text", longest)):
        document[name] = " ".join(some_words(rng, words, most))
    return document | ({"year": rng.randrange(40) ** 2} if rng.random() < 0.8 else {})


def mistyped(rng, word):
    place, letter = rng.randrange(len(word)), rng.choice(LETTERS)
    head, own, tail = word[:place], word[place], word[place + 1 :]
    return head + rng.choice([letter, letter + own, "", tail[:1] + own]) + tail[1:] * bool(tail)


class WordOracle(Oracle):
    def __init__(self, documents, dead=(), synonyms=None, rank=None):
        texts = [d["title"].split() * 3 + f"{d['note']} {d['text']}".split() for d in documents]
        super().__init__([(d["id"], words) for d, words in zip(documents, texts, strict=True)])
        self.sources, self.synonyms = documents, synonyms or {}
        self.live = [place for place, id in enumerate(self.ids) if id not in dead]
        self.ranks = [f32(math.log1p(d.get(rank, 0))) for d in documents]
        self.has_rank = rank is not None
        # By field, where None is all text: each word's positions, by the place of the document.
        self.positions = defaultdict(lambda: defaultdict(lambda: defaultdict(list)))
        self.wholes = defaultdict(lambda: defaultdict(set))
        for place, document in enumerate(documents):
            at = 0
            for name in ("title", "note", "text"):
                for word in document[name].split():
                    self.positions[None][word][place].append(at)
                    self.positions[name][word][place].append(at)
                    at += 1
                at += 1
                if document[name]:
                    self.wholes[name][document[name].replace(" ", "_")].add(place)

    def matches(self, typed, passes, mode="all", prefix=None, typos=None, proximity=None, in_=None):
        """Each document with its score, in order of insertion; and the words that they lack."""
        is_instant = mode == "instant"
        prefix, typos, proximity = (is_instant or each for each in (prefix, typos, proximity))
        words, sequence = self._words(typed, in_ or [None], prefix, typos)
        fields = self._fields(typed, words, in_, prefix, typos) if proximity else {}
        pairs = [p for p in dict.fromkeys(pairwise(sequence)) if p[0] != p[1] and proximity]
        tier = math.ceil(self._idf(1) * (len(words) + len(pairs)) + 45 * self.has_rank)
        weights = [self._idf(max(len(self._list(*f[:2])) for f in word)) for word in words]
        chosen = defaultdict(dict)
        for number, word in enumerate(words):
            for (field, term, phrase), (role, edits) in word.items():
                holders = self._list(field, term)
                own = {"typed": self._idf(len(holders)), "variant": weights[number], "repeated": 0}
                weight = own.get(role, weights[number] / 2)
                for place in filter(lambda p: self._has(field, phrase, p), holders):
                    score = self._score(field, term, place, weight) + 3 * tier * (2 - edits) * bool(
                        typos
                    )
                    if number not in chosen[place] or score > chosen[place][number][0]:
                        chosen[place][number] = score, edits, holders[place]
        places = [place for place in self.live if chosen[place] and passes(self.sources[place])]
        most = max((len(chosen[place]) for place in places), default=0)
        needed = {"any": 1, "instant": most}.get(mode, len(words))
        matches = []
        for place in (place for place in places if len(chosen[place]) >= needed):
            forms = chosen[place]
            score = self.ranks[place] + sum(form[0] for form in forms.values())
            step, edits = fields.get(place, (0, 0))
            score += tier * step * (edits <= sum(form[1] for form in forms.values()))
            for a, b in (pair for pair in pairs if forms.keys() >= set(pair)):
                gaps = (y - x if x <= y else x - y + 1 for x in forms[a][2] for y in forms[b][2])
                score += f32(min(weights[a], weights[b]) / 4 / max(min(gaps), 1) ** 2)
            matches.append((self.sources[place], f32(score)))
        return matches, len(words) - most if is_instant and most else 0

    def _words(self, typed, fields, prefix, typos):
        """Each has its role and its edits by (field, term, phrase)."""
        synonyms, at = [[] for _ in typed], 0
        while at < len(typed):
            keys = [k for k in self.synonyms if typed[at : at + len(k.split())] == k.split()]
            key = max(keys, key=lambda key: len(key.split()), default="")
            for place in range(at, at + len(key.split())):
                synonyms[place] = [tuple(each.split()) for each in self.synonyms[key]]
            at += len(key.split()) or 1
        words, sequence, seen = {}, [], set()
        for place, text in enumerate(typed):
            key = text, bool(prefix) and place == len(typed) - 1, *synonyms[place]
            if key not in words:
                forms = words[key] = {}
                for field in fields:
                    forms[field, text, None] = "repeated" if text in seen else "typed", 0
                    for each in synonyms[place]:
                        term = max(each, key=lambda word: len(word.encode()))
                        forms.setdefault((field, term, each if each[1:] else None), ("variant", 0))
                edits = edits_for(text) if typos else 0
                for field in fields if edits or key[1] else ():
                    counts = {w: len(p) for w, p in self.positions[field].items()}
                    for distance, is_completion, _, word in expansions(counts, text, edits, key[1]):
                        role = "completion" if is_completion else "variant"
                        forms.setdefault((field, word, None), (role, distance))
                seen.add(text)
            sequence.append(list(words).index(key))
        self._spellings = [key[0] for key in words]
        return list(words.values()), sequence

    def _fields(self, typed, words, in_, prefix, typos):
        """By place, the step of its bonus and the edits. It adds to the last word's forms."""
        whole, steps = "_".join(typed), {}
        for allowed in (0, min(sum(map(edits_for, self._spellings)), 2) if typos else 0):
            found = [
                (name, *each)
                for name in in_ or sorted(FIELDS)
                for each in expansions(
                    dict.fromkeys(self.wholes[name], 0), whole, allowed, prefix, 1
                )
            ]
            if found:
                break
        for name, edits, is_completion, _, text in found:
            if edits == min(each[1] for each in found):
                for place in self.wholes[name][text]:
                    steps[place] = max(steps.get(place, (0, 0)), (2 - is_completion, edits))
                for last in text.split("_")[len(typed) - 1 :][:1]:
                    for field in in_ or [None] if prefix and last.startswith(typed[-1]) else ():
                        if words[-1].get((field, last, None), (0, 1))[1]:
                            words[-1][field, last, None] = "completion", 0
        return steps

    def _list(self, field, word):
        return self.positions[field].get(word, {})

    def _has(self, field, phrase, place):
        starts = [
            {at - offset for at in self._list(field, word).get(place, ())}
            for offset, word in enumerate(phrase or ())
        ]
        return not starts or bool(set.intersection(*starts))

    def _idf(self, frequency):
        return f32(math.log(1 + (len(self.ids) - frequency + 0.5) / (frequency + 0.5)))

    def _score(self, field, word, place, weight):
        own = len(self._list(field, word)[place]) * FIELDS.get(field, 0)
        divisor = self._divisor(own or self.frequencies[word][place], self.lengths[place])
        return f32(weight - f32(weight / divisor))
