"""Two-phase matching."""

cimport cython
from libc.stdint cimport int64_t
from libc.string cimport memset

from searchnode.native.base.buffer cimport append, release, scratch
from searchnode.native.base.deadline cimport is_late
from searchnode.native.base.machine cimport OVERWRITE
from searchnode.native.postings.columns cimport ColumnReader, Columns
from searchnode.native.postings.cursor cimport BATCH_ROOM, drop_deleted, read_ranks
from searchnode.native.postings.lexicon cimport TermInfo
from searchnode.native.postings.positions cimport PositionReader
from searchnode.native.search.query cimport (
    AND, DOCUMENT, NOT, OR, PHRASE, RANGE, ROOT, TERM, is_led_by_required,
)
from searchnode.native.simd.dispatch cimport NO_DOCUMENT, simd
from searchnode.native.store.pages cimport PageReader


cdef enum:
    POSITIONS_BETWEEN_CLOCKS = 1 << 16


cdef bint is_implied(Query query, const Node* node, bint is_led) noexcept:
    """A candidate has all the required terms if those lead; else one of the scored terms."""
    cdef const Node* child = node.child
    cdef int children = 0, implied = 0, scored = 0
    if node.kind == TERM:
        return is_led and query.terms[node.number].is_required
    while child != NULL:
        implied += is_implied(query, child, is_led)
        scored += child.kind == TERM and query.terms[child.number].is_scored
        children, child = children + 1, child.sibling
    if node.kind == OR:
        return implied or (not is_led and scored == query.scored_count != 0)
    return node.kind == AND and implied == children


@cython.final
cdef class Matcher:
    def __init__(self, TermLists terms not None):
        self.terms = terms

    def __dealloc__(self):
        release(&self.state_memory)
        release(&self.phrase_terms)
        release(&self.ranks)
        release(&self.starts)
        release(&self.phases[0])
        release(&self.phases[1])

    cdef int reset(self, Query query, const SegmentView* segment) except -1:
        self.query, self.deleted, self.readers = query, segment.deleted, {}
        self.states = <NodeState*>scratch(&self.state_memory, query.node_count * sizeof(NodeState))
        self.phrase_terms.size = self.phases[0].size = self.phases[1].size = 0
        return 0

    cdef int open(self, const SegmentView* segment, Budget budget) except -1:
        cdef const Node* node = self.query.nodes[<int>ROOT].child
        cdef bint is_led = is_led_by_required(self.query)
        while node != NULL:
            if not is_implied(self.query, node, is_led):
                self.open_node(node, segment, budget)
                append(&self.phases[<int>(node.kind != RANGE)], &node, sizeof(node))
            node = node.sibling
        return 0

    cdef int open_node(self, const Node* node, const SegmentView* segment, Budget budget) except -1:
        if node.kind == TERM:
            return 0
        cdef NodeState* state = &self.states[node - self.query.nodes]
        cdef const Node* child = node.child
        cdef Lexicon lexicon = <Lexicon>segment.lexicon
        if node.kind == PHRASE:
            return self.open_phrase(node, lexicon)
        if node.kind == DOCUMENT:
            state.low = node.number - segment.base
        if node.kind == RANGE:
            prefix, low, high = self.query.ranges[node.number]
            reader = <PageReader>self.terms.context.reader
            column = (<Columns>segment.columns).open(prefix, reader, budget)
            self.readers[RANGE, node - self.query.nodes], state.column = column, <void*>column
            state.low = lexicon.first_from(reader, low) - column.column.first_term
            state.high = lexicon.first_from(reader, high) - column.column.first_term
        while child != NULL:
            self.open_node(child, segment, budget)
            child = child.sibling
        return 0

    cdef int open_phrase(self, const Node* node, Lexicon lexicon) except -1:
        cdef NodeState* state = &self.states[node - self.query.nodes]
        cdef const Node* leaf = node.child
        cdef const TermInfo* info
        cdef PositionReader reader
        cdef PhraseTerm added
        by_length = []
        while leaf != NULL:
            length = self.terms.lists[leaf.number].info.list.count
            by_length.append((length, leaf.offset, leaf.number))
            leaf = leaf.sibling
        state.first_term = self.phrase_terms.size // sizeof(PhraseTerm)
        state.term_count = len(by_length)
        for length, offset, term in sorted(by_length):
            if (reader := self.readers.get(term)) is None and length:
                info = self.terms.lists[<int>term].info
                reader = lexicon.position_reader(<PageReader>self.terms.context.reader)
                self.readers[term] = reader
                reader.open(info.positions_start, info.positions_size, info.list.count)
            added = PhraseTerm(term, offset, <void*>reader)
            append(&self.phrase_terms, &added, sizeof(added))
        return 0

    cdef int first_phase(self, uint32_t* ids, int count) except -1 nogil:
        if self.deleted != NULL:
            count = drop_deleted(self.deleted, ids, count)
        return self.keep_all(&self.phases[0], ids, count)

    cdef int second_phase(self, uint32_t* ids, int count) except -1 nogil:
        count = self.keep_all(&self.phases[1], ids, count)
        return 0 if self.terms.context.deadline.was_missed else count

    cdef int keep_all(self, const Buffer* nodes, uint32_t* ids, int count) except -1 nogil:
        cdef size_t i
        for i in range(nodes.size // sizeof(Node*)):
            count = self.keep((<const Node**>nodes.data)[i], ids, count)
        return count

    cdef int keep(self, const Node* node, uint32_t* ids, int count) except -1 nogil:
        if not count:
            return 0
        if node.kind == TERM:  # That of a form is not among the nodes.
            return self.terms.keep_matching(node.number, ids, count)
        cdef const NodeState* state = &self.states[node - self.query.nodes]
        cdef const Node* child = node.child
        if node.kind == RANGE:
            return (<ColumnReader>state.column).keep_between(ids, count, state.low, state.high)
        if node.kind == PHRASE:
            return self.keep_phrases(state, ids, count)
        if node.kind == DOCUMENT:
            count = ids[0] <= state.low <= ids[count - 1] and (
                ids[simd.find(<const uint8_t*>ids, 0, state.low)] == state.low
            )
            ids[0] = state.low
            ids[count] = NO_DOCUMENT
            return count
        if node.kind != AND:
            return self.keep_any(node, ids, count)
        while child != NULL:
            count, child = self.keep(child, ids, count), child.sibling
        return count

    cdef int keep_any(self, const Node* node, uint32_t* ids, int count) except -1 nogil:
        """Those that match one of the children; for a NOT, the others."""
        cdef uint32_t trying[BATCH_ROOM]
        cdef uint8_t marks[BATCH_ROOM]
        cdef const Node* child = node.child
        cdef bint is_unmatched = node.kind == NOT  # the mark of an id that no child has matched
        cdef int i, place, left
        memset(marks, is_unmatched, count)
        while child != NULL:
            left = place = 0
            for i in range(count):
                trying[left] = ids[i]
                left += marks[i] == is_unmatched
            trying[left] = NO_DOCUMENT
            for i in range(self.keep(child, trying, left)):
                while ids[place] != trying[i]:
                    place += 1
                marks[place] = not is_unmatched
            child = child.sibling
        return simd.keep_marked(ids, marks, count)

    cdef int keep_phrases(self, const NodeState* state, uint32_t* ids, int count) except -1 nogil:
        cdef const PhraseTerm* terms = <PhraseTerm*>self.phrase_terms.data + state.first_term
        cdef int i, kept = 0
        for i in range(state.term_count):
            count = self.terms.keep_matching(terms[i].term, ids, count)
        if not count:
            return 0
        cdef int stride = count + OVERWRITE
        cdef uint32_t* ranks = <uint32_t*>scratch(&self.ranks, 4ULL * state.term_count * stride)
        for i in range(state.term_count):
            read_ranks(&self.terms.lists[terms[i].term].cursor, ids, count, ranks + i * stride)
        for i in range(count):
            if self.terms.context.deadline.was_missed:
                break
            ids[kept] = ids[i]
            kept += self.has_phrase(terms, state.term_count, ranks + i, stride)
        self.terms.context.work.chunks += count
        ids[kept] = NO_DOCUMENT
        return kept

    cdef inline bint is_out_of_time(self, uint32_t positions) noexcept nogil:
        self.positions_read += positions
        if self.positions_read < POSITIONS_BETWEEN_CLOCKS:
            return False
        self.positions_read = 0
        return is_late(&self.terms.context.deadline)

    cdef bint has_phrase(
        self, const PhraseTerm* terms, int term_count, const uint32_t* ranks, int stride
    ) except -1 nogil:
        """Where the rarest term says that the phrase could start, less what each other denies."""
        cdef uint32_t count = 0, i, at, left, kept
        cdef const uint32_t* positions = (<PositionReader>terms[0].positions).read(ranks[0], &count)
        cdef int64_t* starts = <int64_t*>scratch(&self.starts, count * sizeof(int64_t))
        cdef int term
        for i in range(count):
            starts[i] = <int64_t>positions[i] - terms[0].offset
        left = count
        for term in range(1, term_count):
            positions = (<PositionReader>terms[term].positions).read(ranks[term * stride], &count)
            at = kept = 0
            for i in range(left):
                while at < count and positions[at] < starts[i] + terms[term].offset:
                    at += 1
                starts[kept] = starts[i]
                kept += at < count and positions[at] == starts[i] + terms[term].offset
            if self.is_out_of_time(left + count) or not kept:
                return False
            left = kept
        return True
