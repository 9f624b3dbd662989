# What `explain` says of each thing that a plan opens.

from searchnode.native.postings.lexicon cimport TermInfo
from searchnode.native.postings.lists cimport BITMAP, ListInfo
from searchnode.native.postings.segments cimport SegmentView
from searchnode.native.cache.trace cimport TraceHead


cdef inline bytes text_of(const TermInfo* term):
    return term.text.data[:term.text.size]


# With a partner, the list is the term's projection onto it.
cdef inline dict describe_list(
    const SegmentView* segment, const TermInfo* term, const ListInfo* list, const TermInfo* partner
):
    note = {
        "segment": f"{segment.id:016x}",
        "term": text_of(term),
        "source": "bitmap" if list.count and list.kind == BITMAP else "list",
        "postings": list.count,
        "bytes": list.size,
    }
    if partner != NULL:
        note.update(source="projection", onto=text_of(partner))
    if list.held_spans != NULL or list.parts != NULL:
        note["planned"] = True
    return note


cdef inline dict describe_trace(const SegmentView* segment, list texts, const TraceHead* head):
    return {
        "segment": f"{segment.id:016x}",
        "term": texts[0],
        "source": "trace",
        "onto": b" ".join(texts[1:]),
        "postings": head.count,
        "bytes": head.size,
        "blocks_read": 1,
    }
