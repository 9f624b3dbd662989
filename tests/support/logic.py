"""The plain twin of every search feature, and random searches to hold the engine to it."""

from collections import Counter, defaultdict
from functools import cache

from searchnode import IndexWriter
from tests.support.corpora import CUMULATIVE, WEIGHTS, WORDS
from tests.support.oracle import Oracle

SCHEMA = {"keywords": ["tags"], "numbers": ["year"], "dates": ["day"], "weights": {"title": 3}}
TAGS = ["en", "en us", "en!", "De", "a:b..c", "é", "=1="]
OFF = {"result_cache": 0, "projection_cache": 0, "block_cache": 0}
ON = {
    "result_cache": "40KB",
    "projection_cache": "60KB",
    "block_cache": "9KB",
    "projection_policy": "landlord-basic",
    "projection_benefit": "scan",
}


def add(directory, documents, **options):
    with IndexWriter(directory, **options) as writer:
        for document in documents:
            writer.add(document)
    return directory


def random_document(rng, id, longest=30):
    def words(most):
        return " ".join(rng.choices(WORDS, cum_weights=CUMULATIVE, k=rng.randint(0, most)))

    document = {"id": id, "title": words(3), "text": [words(longest), words(4)]}
    document["tags"] = rng.sample(TAGS, rng.choice([0, 1, 1, 1, 3]))
    if rng.random() < 0.8:
        document["year"] = rng.choice([rng.randint(-5, 20), rng.randint(-50, 200) / 8])
    if rng.random() < 0.8:
        document["day"] = f"202{rng.randrange(3)}-{rng.randint(1, 12):02}-{rng.randint(1, 28):02}"
    return document


def random_search(rng):
    """Groups of alternatives and exclusions, each operand (words, is_phrase); and parameters."""

    def operand():
        size = rng.choice([1, 1, 1, 1, 2, 2, 3])
        words = rng.choices(
            WORDS[: 300 if size == 1 else 8], WEIGHTS[: 300 if size == 1 else 8], k=size
        )
        return ["absent"] if rng.random() < 0.03 else words, size > 1 and rng.random() < 0.7

    groups = [
        [operand() for _ in range(rng.choice([1, 1, 2, 3]))]
        for _ in range(rng.choice([0, 1, 1, 2, 2, 3]))
    ]
    excluded = [operand() for _ in range(rng.choice([0, 0, 0, 1, 2]))]
    low = rng.randint(-6, 15)
    filters = [
        f"tags:{rng.choice(TAGS)}",
        f"year:{low}..{low + 7.5}",
        f"year:..{low}",
        f"year:{low}",
    ]
    filters += ["day:2021", "day:2020-06..2021-02", "day:2022-03-14..", "tags:none"]
    return (
        groups,
        excluded,
        {
            "mode": rng.choice(["all", "all", "any"]),
            "filter": rng.sample(filters, rng.choice([0, 0, 0, 1, 1, 2])),
            "facets": rng.choice([[], [], [], ["tags"], ["day", "year"]]),
            "sort": rng.choice(
                [[], [], [], [], ["-year"], ["day"], ["-tags", "year"], ["tags", "-day"]]
            ),
        },
    )


def text_of(groups, excluded):
    def typed(operand):
        words, is_phrase = operand
        return f'"{" ".join(words)}"' if is_phrase else "-".join(words)

    parts = [" OR ".join(map(typed, group)) for group in groups]
    return " ".join(parts + [f"-{typed(operand)}" for operand in excluded])


def values_of(document, field):
    value = document.get(field, [])
    return value if isinstance(value, list) else [value]


def passes(value, field, wanted):
    if field == "tags":
        return value == wanted
    low, dots, high = wanted.partition("..")
    high = high if dots else low
    if field == "day":
        return low <= value and value[: len(high)] <= high
    return float(low or "-inf") <= value <= float(high or "inf")


class LogicOracle(Oracle):
    """`dead` are the ids of documents that are deleted but not merged."""

    def __init__(self, documents, dead=()):
        weighted = [
            (d["id"], d["title"].split() * 3 + " ".join(d["text"]).split()) for d in documents
        ]
        super().__init__(weighted)
        self.sources = documents
        self.live = {place for place, id in enumerate(self.ids) if id not in dead}
        self._meeting, self._passing = cache(self._meeting), cache(self._passing)
        self._by_value = cache(self._by_value)
        # No phrase runs from one value into the next.
        self._texts = [f" {' | '.join([d['title'], *d['text']])} " for d in documents]

    def answer(self, groups, excluded, k, offset, count, mode, filter, facets, sort, key=None):
        """The page as `page_of` gives it, and the facets."""
        matches = self.matches(groups, excluded, mode, filter, not excluded and (facets or sort))
        hits = [
            (source["id"], score) for source, score in in_order(matches, sort, key)[offset:][:k]
        ]
        is_exact = bool(count or k == 0 or facets or len(matches) <= offset + k)
        page = hits, len(matches) if is_exact else offset + k + 1, is_exact
        return page, {field: facet(matches, field) for field in facets} or None

    def matches(self, groups, excluded, mode, filter, lists_all):
        if mode == "any" and groups:
            operands = [operand for group in groups for operand in group]
            singles = [
                ([w], False) for words, is_phrase in operands if not is_phrase for w in words
            ]
            groups = [singles + [operand for operand in operands if operand[1]]]
        places = set(self.live if groups or filter or lists_all else ())
        for group in groups:
            places &= self._meeting_any(group)
        places -= self._meeting_any(excluded)
        places = sorted(places.intersection(*map(self._passing, filter)))
        scores = self.sums({w for group in groups for words, _ in group for w in words}, places)
        return list(zip([self.sources[place] for place in places], scores, strict=True))

    def _meeting_any(self, operands):
        return set().union(*(self._meeting(tuple(words), phrase) for words, phrase in operands))

    def _meeting(self, words, is_phrase):
        places, phrase = self.having(words), f" {' '.join(words)} "
        return {place for place in places if phrase in self._texts[place]} if is_phrase else places

    def _passing(self, filter):
        field, _, wanted = filter.partition(":")
        by_value = self._by_value(field)
        return set().union(*(by_value[each] for each in by_value if passes(each, field, wanted)))

    def _by_value(self, field):
        places = defaultdict(list)
        for place, source in enumerate(self.sources):
            for value in values_of(source, field):
                places[value].append(place)
        return places


def collated(value):
    return (value.lower().replace("é", "e"), value) if isinstance(value, str) else value


def in_order(matches, sort, key=None):
    if not sort:
        return sorted(matches, key=lambda match: -match[1])
    for name in reversed(sort):
        field, descends = name.removeprefix("-"), name.startswith("-")
        if field == "_score":
            matches = in_order(matches, [])
            continue
        having = [match for match in matches if values_of(match[0], field)]
        having.sort(
            key=lambda match: (max if descends else min)(
                map(key or collated, values_of(match[0], field))
            ),
            reverse=descends,
        )
        matches = having + [match for match in matches if not values_of(match[0], field)]
    return matches


def facet(matches, field):
    counts = Counter(value for source, _ in matches for value in values_of(source, field))
    top = sorted(counts.items(), key=lambda item: (-item[1], collated(item[0])))[:100]
    return [(value if isinstance(value, str) else f"{value:g}", count) for value, count in top]
