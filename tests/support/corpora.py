"""Seeded documents and queries, skewed as real ones are."""

import random
from itertools import accumulate

from searchnode import IndexWriter

# Every list of a few dozen postings crosses chunks, and one of a few hundred crosses blocks.
TINY = {"chunk_size": 8, "page_size": 1152, "dense_share": 6}
WORDS = [f"w{rank}" for rank in range(300)]
WEIGHTS = [1 / (rank + 1) for rank in range(300)]
CUMULATIVE = list(accumulate(WEIGHTS))


def random_documents(rng, count, first_id=0, longest=40):
    documents = []
    for number in range(first_id, first_id + count):
        words = rng.choices(WORDS, cum_weights=CUMULATIVE, k=rng.randint(0, longest))
        if words and rng.random() < 0.02:
            words += words[:1] * rng.choice([5, 40, 700])
        if documents and rng.random() < 0.1:
            words = rng.choice(documents)[1]  # Ties.
        documents.append((str(number), words))
    return documents


def random_query(rng):
    words = rng.choices(WORDS, WEIGHTS, k=rng.choice([1, 2, 2, 2, 3, 3, 4, 10]))
    return [*words, "absent"] if rng.random() < 0.03 else words


def random_page(rng):
    return {
        "k": rng.choice([0, 1, 3, 10, 10, 50]),
        "offset": rng.choice([0, 0, 0, 2, 10, 200]),
        "count": rng.random() < 0.3,
    }


def write(directory, documents, **options):
    with IndexWriter(directory, **options) as writer:
        for id, words in documents:
            writer.add({"id": id, "text": " ".join(words)})
    return directory


def seeded_queries(seed, count):
    rng = random.Random(seed)
    return [" ".join(random_query(rng)) for _ in range(count)]
