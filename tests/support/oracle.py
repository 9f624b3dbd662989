"""The engine's plain twin: BM25 over every document, rounded as Lucene rounds."""

import math
from array import array
from collections import defaultdict
from functools import cache


def f32(value):
    return array("f", [value])[0]


def stored_length(length):
    """Lucene's one byte: exact below 24, and four significant bits of the rest."""
    if length < 24:
        return length
    dropped = max((length - 24).bit_length() - 4, 0)
    return 24 + ((length - 24) >> dropped << dropped)


class Oracle:
    """`documents` are (id, words) in order of insertion. A None id is deleted but not merged."""

    def __init__(self, documents, k1=1.2, b=0.75):
        self.ids = [id for id, _ in documents]
        self.lengths = [len(words) for _, words in documents]
        self.frequencies = defaultdict(dict)  # of each word, by the place of the document
        for place, (_, words) in enumerate(documents):
            for word in words:
                of_word = self.frequencies[word]
                of_word[place] = of_word.get(place, 0) + 1
        self.mean_length = f32(sum(self.lengths) / len(self.ids)) if any(self.lengths) else 1
        self.k1, self.b = f32(k1), f32(b)
        self._divisor, self._damping = cache(self._divisor), cache(self._damping)
        self._scores, self._rank = cache(self._scores), cache(self._rank)

    def rank(self, words):
        return self._rank(frozenset(words))

    def _rank(self, words):
        places = sorted(place for place in self.having(words) if self.ids[place] is not None)
        hits = zip([self.ids[place] for place in places], self.sums(words, places), strict=True)
        return sorted(hits, key=lambda hit: -hit[1])

    def having(self, words):
        """The places of the documents that have them all."""
        return set.intersection(*[set(self.frequencies[word]) for word in words] or [set()])

    def sums(self, words, places):
        """The score of each place: that of its words, added in the order of their bytes."""
        totals = [0] * len(places)
        for scores in map(self._scores, sorted(words, key=str.encode)):
            totals = [t + scores.get(place, 0) for t, place in zip(totals, places, strict=True)]
        return array("f", totals)

    def page(self, words, k=10, offset=0, count=False):
        """The hits, the total and whether it is exact."""
        hits = self.rank(words)
        is_exact = count or k == 0 or len(hits) <= offset + k
        return hits[offset : offset + k], len(hits) if is_exact else offset + k + 1, is_exact

    def _scores(self, word):
        """An array rounds all that is put in it."""
        of_word = self.frequencies[word]
        rarity = (len(self.ids) - len(of_word) + 0.5) / (len(of_word) + 0.5)
        weight = f32(math.log(1 + rarity))
        divisors = map(self._divisor, of_word.values(), map(self.lengths.__getitem__, of_word))
        losses = array("f", [weight / divisor for divisor in divisors])
        return dict(zip(of_word, array("f", [weight - loss for loss in losses]), strict=True))

    def _divisor(self, frequency, length):
        damping = self._damping(length)
        return f32(1 + f32(frequency * f32(1 / damping))) if damping else math.inf

    def _damping(self, length):
        relative = f32(f32(self.b * stored_length(length)) / self.mean_length)
        return f32(self.k1 * f32(f32(1 - self.b) + relative))


def page_of(result):
    return [(hit.id, hit.score) for hit in result.hits], result.total, result.total_exact
