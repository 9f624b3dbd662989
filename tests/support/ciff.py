"""Writes CIFF."""

import struct
from collections import Counter, defaultdict


def varint(value):
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + varint(value >> 7)


def sized(content):
    return varint(len(content)) + content


def message(*fields):
    """As protocol buffers write one: a number that is 0 is left out."""
    parts = []
    for number, value in fields:
        if isinstance(value, bytes):
            parts.append(varint(number << 3 | 2) + sized(value))
        elif isinstance(value, float):
            parts.append(varint(number << 3 | 1) + struct.pack("<d", value))
        elif value:
            parts.append(varint(number << 3) + varint(value))
    return b"".join(parts)


def ciff(documents, collection_size=0):
    lists, last = defaultdict(list), Counter()
    for number, (_, words) in enumerate(documents):
        for word, frequency in Counter(words).items():
            lists[word].append((4, message((1, number - last[word]), (2, frequency))))
            last[word] = number
    mean = sum(len(words) for _, words in documents) / len(documents)
    sizes = (2, len(lists)), (3, len(documents)), (5, collection_size)
    messages = [message((1, 1), *sizes, (7, mean))]
    messages += [message((1, word.encode()), (2, len(each)), *each) for word, each in lists.items()]
    messages += [
        message((1, n), (2, id.encode()), (3, len(w))) for n, (id, w) in enumerate(documents)
    ]
    return b"".join(map(sized, messages))
