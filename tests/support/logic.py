"""The plain twin of every search feature, and random searches to hold the engine to it."""

from collections import Counter

from tests.support.corpora import CUMULATIVE, WEIGHTS, WORDS
from tests.support.oracle import Oracle, f32

SCHEMA = {"keywords": ["tags"], "numbers": ["year"], "dates": ["day"], "weights": {"title": 3}}
TAGS = ["en", "en us", "en!", "De", "a:b..c", "é", "=1="]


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


def passes(document, filter):
    field, _, wanted = filter.partition(":")
    if field == "tags":
        return wanted in document["tags"]
    low, dots, high = wanted.partition("..")
    high = high if dots else low
    if field == "day":
        return any(low <= day and day[: len(high)] <= high for day in values_of(document, field))
    return any(
        float(low or "-inf") <= v <= float(high or "inf") for v in values_of(document, field)
    )


class LogicOracle(Oracle):
    """`dead` are the ids of documents that are deleted but not merged."""

    def __init__(self, documents, dead=()):
        weighted = [
            (d["id"], d["title"].split() * 3 + " ".join(d["text"]).split()) for d in documents
        ]
        super().__init__(weighted)
        self.sources, self.dead = documents, set(dead)

    def answer(self, groups, excluded, k, offset, count, mode, filter, facets, sort):
        """The page as `page_of` gives it, and the facets."""
        if mode == "any" and groups:
            operands = [operand for group in groups for operand in group]
            singles = [
                ([w], False) for words, is_phrase in operands if not is_phrase for w in words
            ]
            groups = [singles + [operand for operand in operands if operand[1]]]
        scored = sorted({word for group in groups for words, _ in group for word in words})
        matches = []
        for place in min(map(self._candidates, groups), key=len, default=range(len(self.sources))):
            source, (id, counts, length) = self.sources[place], self.documents[place]
            if (
                (groups or filter)
                and id not in self.dead
                and all(any(meets(source, counts, *each) for each in group) for group in groups)
                and not any(meets(source, counts, *each) for each in excluded)
                and all(passes(source, each) for each in filter)
            ):
                scores = (
                    self._score(word, counts[word], length) for word in scored if word in counts
                )
                matches.append((source, f32(sum(scores))))

        hits = [(source["id"], score) for source, score in in_order(matches, sort)]
        is_exact = bool(count or k == 0 or facets or len(hits) <= offset + k)
        page = hits[offset : offset + k], len(hits) if is_exact else offset + k + 1, is_exact
        return page, {field: facet(matches, field) for field in facets} or None

    def _candidates(self, group):
        """The places of the documents that have the first word of one of its members."""
        return sorted({place for words, _ in group for place in self.places[words[0]]})


def meets(source, counts, words, is_phrase):
    if not all(map(counts.__contains__, words)):
        return False
    phrase = f" {' '.join(words)} "
    return not is_phrase or any(
        phrase in f" {text} " for text in [source["title"], *source["text"]]
    )


def in_order(matches, sort):
    if not sort:
        return sorted(matches, key=lambda match: -match[1])
    for name in reversed(sort):
        field, descends = name.removeprefix("-"), name.startswith("-")
        having = [match for match in matches if values_of(match[0], field)]
        having.sort(
            key=lambda match: (max if descends else min)(values_of(match[0], field)),
            reverse=descends,
        )
        matches = having + [match for match in matches if not values_of(match[0], field)]
    return matches


def facet(matches, field):
    counts = Counter(value for source, _ in matches for value in values_of(source, field))
    top = sorted(counts.items(), key=lambda item: (-item[1], item[0]))[:100]
    return [(value if isinstance(value, str) else f"{value:g}", count) for value, count in top]
