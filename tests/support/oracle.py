"""The engine's plain twin: BM25 over every document, rounded as Lucene rounds."""

import math
import struct
from collections import Counter, defaultdict
from functools import cache


def f32(value):
    return struct.unpack("f", struct.pack("f", value))[0]


def stored_length(length):
    """Lucene's one byte: exact below 24, and four significant bits of the rest."""
    if length < 24:
        return length
    dropped = max((length - 24).bit_length() - 4, 0)
    return 24 + ((length - 24) >> dropped << dropped)


class Oracle:
    """`documents` are (id, words) in order of insertion. A None id is deleted but not merged."""

    def __init__(self, documents, k1=1.2, b=0.75):
        self.documents = [(id, Counter(words), len(words)) for id, words in documents]
        self.places = defaultdict(list)  # of the documents with a word
        for place, (_, counts, _) in enumerate(self.documents):
            for word in counts:
                self.places[word].append(place)
        self.holders = Counter({word: len(places) for word, places in self.places.items()})
        tokens = sum(length for _, _, length in self.documents)
        self.mean_length = f32(tokens / len(self.documents)) if tokens else 1
        self.k1, self.b = f32(k1), f32(b)
        self._score, self._rank = cache(self._score), cache(self._rank)

    def rank(self, words):
        return self._rank(frozenset(words))

    def _rank(self, wanted):
        words = sorted(wanted, key=str.encode)
        rarest = min((self.places[word] for word in words), key=len, default=[])
        hits = [
            (id, f32(sum(self._score(word, counts[word], length) for word in words)))
            for id, counts, length in map(self.documents.__getitem__, rarest)
            if id is not None and counts.keys() >= wanted
        ]
        return sorted(hits, key=lambda hit: -hit[1])

    def page(self, words, k=10, offset=0, count=False):
        """The hits, the total and whether it is exact."""
        hits = self.rank(words)
        is_exact = count or k == 0 or len(hits) <= offset + k
        return hits[offset : offset + k], len(hits) if is_exact else offset + k + 1, is_exact

    def _score(self, word, frequency, length):
        holders = self.holders[word]
        weight = f32(math.log(1 + (len(self.documents) - holders + 0.5) / (holders + 0.5)))
        relative = f32(f32(self.b * stored_length(length)) / self.mean_length)
        damping = f32(self.k1 * f32(f32(1 - self.b) + relative))
        if not damping:
            return weight
        strength = f32(frequency * f32(1 / damping))
        return f32(weight - f32(weight / f32(1 + strength)))


def page_of(result):
    return [(hit.id, hit.score) for hit in result.hits], result.total, result.total_exact
