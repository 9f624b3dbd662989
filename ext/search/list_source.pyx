"""Opens the terms' own lists, and notes them."""

cimport cython

from searchnode.native.postings.lexicon cimport Lexicon, spans_of
from searchnode.native.postings.lists cimport BITMAP


cdef class ListSource:
    def __init__(self, PageReader reader not None):
        self.reader = reader

    cdef int begin(self) except -1:
        self.list_bytes = 0
        if self.notes is not None:
            self.notes.clear()
        return 0

    cdef void end(self) noexcept:
        pass

    cdef void forget_query(self) noexcept:
        pass

    cdef bint choose_stand_ins(
        self, Query query, const SegmentView* segment, TermInfo* terms, uint8_t* is_known,
        Conjunction spare,
    ) except -1:
        return True

    cdef int substitute(self, const SegmentView* segment, TermInfo* terms, int count) except -1:
        return 0

    cdef bint open_conjunction(
        self, Conjunction matches, const SegmentView* segment, const TermInfo* terms,
        const float* weights, int count,
    ) except -1:
        cdef int i
        matches.reset(segment, count, spans_of(terms, count))
        for i in range(count):
            matches.add((<Lexicon>segment.lexicon).lists, &terms[i].list, weights[i])
            self.note(segment, &terms[i], &terms[i].list, NULL)
        return True

    @cython.final
    cdef int note(
        self, const SegmentView* segment, const TermInfo* term, const ListInfo* list,
        const TermInfo* partner,
    ) except -1:
        self.list_bytes += list.size
        if self.notes is None or not term.list.count:
            return 0
        note = {
            "segment": f"{segment.id:016x}",
            "term": term.text.data[:term.text.size],
            "source": "bitmap" if list.count and list.kind == BITMAP else "list",
            "postings": list.count,
            "bytes": list.size,
        }
        if partner != NULL:
            note.update(source="projection", onto=partner.text.data[:partner.text.size])
        if list.held_spans != NULL or list.parts != NULL:
            note["planned"] = True
        self.notes.append(note)
        return 0

    @cython.final
    cdef int note_reads(self, Conjunction matches) except -1:
        cdef int i, count = matches.clause_count
        for i in range(0 if self.notes is None else count):
            note = self.notes[len(self.notes) - count + i]
            note["blocks_read"] = matches.clauses[i].cursor.blocks_read
        return 0
