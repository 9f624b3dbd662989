"""The cost model, for the planners of tuning/."""


def estimated_size(double count, double documents, int frequencies):
    return int(packed_bytes(count, documents, frequencies))


def work_with_pair(double work, dict lists not None, float documents, tuple pair not None, count):
    """What is left of the `work` of intersecting `lists`, once one list of `count` postings stands
    for the terms of `pair`. By term, `lists` has a count and whether it is a bitmap's."""
    cdef Shape whole[<int>PAIRED_TERMS]
    cdef Shape paired[<int>PAIRED_TERMS + 1]
    cdef int terms = 0, left = add_shape(paired, 0, Shape(count, False, 0))
    if not 0 < len(lists) <= PAIRED_TERMS:
        raise ValueError(f"A forecast is for 1 to {PAIRED_TERMS} lists.")
    for term, (postings, is_bitmap) in lists.items():
        terms = add_shape(whole, terms, Shape(postings, is_bitmap, 0))
        if term not in pair:
            left = add_shape(paired, left, Shape(postings, is_bitmap, 0))
    return work * forecast(paired, left, documents) / forecast(whole, terms, documents)
