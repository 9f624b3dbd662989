# Makes an answer with an evaluator, whether the query is plain words or a plan:
# `read_query`, `look_up`, then `evaluate`.

from libc.stdint cimport int64_t

from searchnode.native.base.budget cimport Budget
from searchnode.native.engine.evaluator cimport Evaluator
from searchnode.native.cache.projections cimport Projections
from searchnode.native.cache.result_cache cimport Answer
from searchnode.native.postings.segments cimport SegmentSet
from searchnode.native.cache.static_cache cimport Shelf


# `plan` is `plan_unless_plain` of query/planning.py.
cdef int read_query(Evaluator evaluator, SegmentSet snapshot, q, extras, plan) except -1
# Returns about how many postings `evaluate` may have to look at.
cdef int64_t look_up(Evaluator evaluator, SegmentSet snapshot) except -1
cdef Answer evaluate(
    Evaluator evaluator, SegmentSet snapshot, int64_t postings, int depth, bint counts_all,
    Projections projections, Budget budget,
)

# Returns whether there was room. With `is_result` it is planned as a result, else as a score.
cdef bint shelve(Shelf shelf, Answer answer, bint is_result) except -1
# Or None.
cdef Answer shelved(Shelf shelf, bytes key, bint* is_result)


cdef inline bytes key_of(Evaluator evaluator):
    return evaluator.query.key() if evaluator.plan is None else evaluator.plan.key()
