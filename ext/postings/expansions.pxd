# The terms that are like a text: by an automaton's walk through each segment's dictionary.

from searchnode.native.base.budget cimport Budget
from searchnode.native.postings.segments cimport SegmentSet
from searchnode.native.store.pages cimport PageReader


cdef enum:
    MAX_EXPANSIONS = 50  # of whole terms, and as many completions
    EXPANSIONS_CHECK = 1  # that of their blocks' source


# Of the terms that begin with `start`, those whose rest is within so many edits of the text; and
# with `is_prefix`, the completions, of whose rest only a start is.
#
# Returns (edits, is_completion, documents, rest) for each. Those with the fewest edits are taken,
# then the commonest or the shortest, then the first in order. Past the deadline some are missing.
# The reader's cache keeps the outcome as it keeps a term, since each keystroke repeats the words.
cdef list expansions(
    SegmentSet segments, PageReader reader, Budget budget, bytes start, bytes text, int edits,
    bint is_prefix, bint prefers_short,
)
