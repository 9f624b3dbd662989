"""The cost model, for the planners of tuning/."""


def estimated_size(double count, double documents, int frequencies):
    return int(packed_bytes(count, documents, frequencies))
