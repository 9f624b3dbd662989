"""Finds the terms for a prefix, or for a misspelt word."""

cimport cython
from libc.stdint cimport UINT32_MAX, UINT64_MAX, uint8_t, uint32_t, uint64_t

from searchnode.native.base.buffer cimport (
    Buffer, Slice, append, release, reserve, shared_start, slice_of,
)
from searchnode.native.base.machine cimport compare_bytes, hash_bytes, load32
from searchnode.native.base.parts cimport TERMS
from searchnode.native.postings.automaton cimport (
    LONGEST_PATTERN, MAX_EDITS, NO_LETTER, Automaton, State, read_letter, write_letter,
)
from searchnode.native.postings.lexicon cimport Lexicon, TermWalk
from searchnode.native.postings.reserved cimport RESERVED
from searchnode.native.postings.segments cimport SegmentView
from searchnode.native.store.pages cimport Block, block_of
from searchnode.native.store.streams cimport BlockSource

import msgspec


cdef enum:
    TERMS_BETWEEN_CLOCKS = 1024
    DEEPEST = LONGEST_PATTERN + MAX_EDITS + 1  # No automaton outlives so many letters.

cdef BlockSource SOURCE = BlockSource()
SOURCE.check, SOURCE.part = EXPANSIONS_CHECK, TERMS
cdef object encode = msgspec.msgpack.Encoder().encode
cdef object decode = msgspec.msgpack.Decoder(list[tuple]).decode

# After some letters of a term.
cdef struct Step:
    State state
    uint32_t next_letter
    size_t size  # of the term so far, in bytes
    int fewest_edits  # of any start so far


@cython.final
@cython.no_gc
cdef class AcceptedTerms:
    """Those of one segment, in order."""

    cdef const SegmentView* segment
    cdef TermWalk walk
    cdef Automaton automaton
    cdef Budget budget
    cdef bytes start
    cdef bint is_prefix
    cdef Step steps[DEEPEST + 1]
    cdef int known_steps  # Neighbouring terms share their first.
    cdef uint64_t terms_seen
    cdef Buffer target
    # Of the term at hand.
    cdef int edits
    cdef bint is_completion

    def __init__(self, Automaton automaton not None, bytes start not None, bint is_prefix):
        self.automaton, self.start, self.is_prefix = automaton, start, is_prefix
        self.steps[0].state, self.steps[0].size = automaton.start, len(start)
        self.steps[0].fewest_edits = automaton.distance(&automaton.start)

    def __dealloc__(self):
        release(&self.target)

    cdef bint first(self) except -1:
        return self.walk.skip_to(slice_of(self.start)) and self.settle()

    cdef bint next(self) except -1:
        return self.walk.advance() and self.settle()

    cdef bint settle(self) except -1:
        """On the term at hand, or the next that is accepted."""
        cdef int depth
        while shared_start(self.walk.term.text, slice_of(self.start)) == len(self.start):
            self.terms_seen += 1
            if self.terms_seen % TERMS_BETWEEN_CLOCKS == 0:
                with nogil:
                    pass
                if self.budget.is_late():
                    return False
            depth = self.read_term(self.walk.term.text)
            if self.edits <= self.automaton.edits:
                return True
            if not (self.skip_beyond(depth) if depth else self.walk.advance()):
                return False
        return False

    cdef int read_term(self, Slice text) noexcept:
        """Returns after how many letters the automaton has died, or 0."""
        cdef const uint8_t* at = text.data + len(self.start)
        cdef Step* step = self.steps
        cdef uint32_t letter
        cdef bint is_alive = True
        cdef int depth = 0
        while is_alive and at < text.data + text.size:
            letter = read_letter(&at, text.data + text.size)
            if depth == self.known_steps or step.next_letter != letter:
                step.next_letter, step[1].size = letter, at - text.data
                is_alive = self.automaton.step(&step.state, letter, &step[1].state)
                is_alive &= letter != RESERVED or step.size != 0
                step[1].fewest_edits = min(
                    step.fewest_edits, self.automaton.distance(&step[1].state)
                )
                self.known_steps = depth + is_alive
            step, depth = step + 1, depth + 1
        self.edits = self.automaton.distance(&step.state) if is_alive else MAX_EDITS + 1
        self.is_completion = self.is_prefix and step.fewest_edits < self.edits
        if self.is_completion:
            self.edits = step.fewest_edits
        return 0 if is_alive else depth

    cdef bint skip_beyond(self, int depth) except -1:
        """To the first term that may be accepted, after all that start as this one does."""
        cdef Slice text = self.walk.term.text
        cdef uint32_t letter = NO_LETTER
        while depth and letter == NO_LETTER:
            depth -= 1
            letter = self.automaton.next_letter(
                &self.steps[depth].state, self.steps[depth].next_letter
            )
        if letter == NO_LETTER:
            return False
        self.target.size = 0
        append(&self.target, text.data, min(self.steps[depth].size, text.size))
        cdef uint8_t* end = write_letter(reserve(&self.target, 4), letter)
        cdef Slice target = Slice(self.target.data, end - self.target.data)
        if compare_bytes(target.data, target.size, text.data, text.size) <= 0:  # It is no UTF-8.
            return self.walk.advance()
        return self.walk.skip_to(target)


@cython.final
@cython.no_gc
cdef class Best:
    """Keeps the MAX_EXPANSIONS of the lowest rank. They are offered in the order of ties."""

    cdef list kept
    cdef uint64_t limit

    def __init__(self):
        self.kept, self.limit = [], UINT64_MAX

    cdef int add(self, uint64_t rank, tuple expansion) except -1:
        self.kept.append((rank, expansion[3], expansion))
        if len(self.kept) == 2 * MAX_EXPANSIONS:
            self.kept.sort()
            del self.kept[MAX_EXPANSIONS:]
            self.limit = self.kept[len(self.kept) - 1][0]
        return 0

    cdef list finish(self):
        return [each[2] for each in sorted(self.kept)[:MAX_EXPANSIONS]]


cdef list expansions(
    SegmentSet segments, PageReader reader, Budget budget, bytes start, bytes text, int edits,
    bint is_prefix, bint prefers_short,
):
    """What is near a text starts with something as near to any start of that text. So while one
    types, the expansions of the last keystroke hold those of this one, unless they were capped."""
    cdef bytes question = encode((segments.ids, start, text, edits, is_prefix, prefers_short))
    cdef Block block
    cdef list wider = None
    if (found := remembered(reader, question, &block)) is not None:
        return found
    if edits and len(pattern := text.decode()) <= LONGEST_PATTERN:
        shorter = pattern[:len(pattern) - is_prefix].encode()
        wider = remembered(
            reader, encode((segments.ids, start, shorter, edits, True, prefers_short)), NULL
        )
    if wider is not None and len(wider) < MAX_EXPANSIONS:
        found = narrowed(wider, Automaton(pattern, edits), start, is_prefix, prefers_short)
    else:
        found = walk(segments, reader, budget, start, text, edits, is_prefix, prefers_short)
    cdef bytes answer = encode(found)
    cdef bytes entry = question + len(answer).to_bytes(4, "little") + answer
    block.data, block.size = entry, len(entry)
    if not budget.was_missed:
        reader.offer(&block, 0)
    return found


cdef list remembered(PageReader reader, bytes question, Block* missed):
    """An entry is the question, then the size of the answer (4 bytes), and then that."""
    cdef Block block = block_of(SOURCE, hash_bytes(question, len(question)), len(question) + 4)
    cdef const uint8_t* at
    if not reader.look_up(&block, 1, 0) and block.data[:len(question)] == question:
        at = block.data + len(question)
        return decode((at + 4)[:load32(at)])
    if missed != NULL:
        missed[0] = block
    return None


cdef list narrowed(
    list wider, Automaton automaton, bytes start, bint is_prefix, bint prefers_short
):
    cdef AcceptedTerms terms = AcceptedTerms(automaton, start, is_prefix)
    cdef Best best, wholes = Best(), completions = Best()
    cdef bytes rest, term
    for _, _, documents, rest in wider:
        term = start + rest
        terms.read_term(slice_of(term))
        if terms.edits <= automaton.edits:
            best = completions if terms.is_completion else wholes
            best.add(
                rank_of(terms.edits, len(rest), documents, prefers_short),
                (terms.edits, terms.is_completion, documents, rest),
            )
    return wholes.finish() + completions.finish()


cdef list walk(
    SegmentSet segments, PageReader reader, Budget budget, bytes start, bytes text, int edits,
    bint is_prefix, bint prefers_short,
):
    pattern = text.decode()
    cdef size_t skipped = len(start)
    if not edits or len(pattern) > LONGEST_PATTERN:
        start, pattern, edits = start + text, "", 0
    cdef Automaton automaton = Automaton(pattern, edits)
    cdef AcceptedTerms terms, lowest
    cdef list walking = []
    cdef int i
    for i in range(segments.count):
        terms = AcceptedTerms(automaton, start, is_prefix)
        terms.segment, terms.budget = &segments.views[i], budget
        terms.walk = (<Lexicon>terms.segment.lexicon).walk(reader)
        if terms.first():
            walking.append(terms)

    cdef Best best, wholes = Best(), completions = Best()
    cdef uint64_t documents, rank
    cdef Slice term
    while walking and not budget.was_missed:
        lowest = walking[0]
        for terms in walking:
            if terms is not lowest and order_of(terms, lowest) < 0:
                lowest = terms
        term, documents = lowest.walk.term.text, 0
        for i in range(len(walking) - 1, -1, -1):
            terms = walking[i]
            if terms is lowest or order_of(terms, lowest) == 0:
                documents += terms.walk.term.list.count
                if terms is not lowest and not terms.next():
                    del walking[i]
        best = completions if lowest.is_completion else wholes
        rank = rank_of(lowest.edits, term.size, documents, prefers_short)
        if rank < best.limit:
            rest = term.data[skipped:term.size]
            best.add(rank, (lowest.edits, lowest.is_completion, documents, rest))
        if not lowest.next():
            walking.remove(lowest)
    return wholes.finish() + completions.finish()


cdef inline uint64_t rank_of(int edits, size_t size, uint64_t documents, bint by_size) noexcept:
    return <uint64_t>edits << 32 | (size if by_size else UINT32_MAX - documents)


cdef inline int order_of(AcceptedTerms a, AcceptedTerms b) noexcept:
    cdef Slice first = a.walk.term.text, second = b.walk.term.text
    return compare_bytes(first.data, first.size, second.data, second.size)
