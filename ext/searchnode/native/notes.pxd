# What `explain` says of each thing that a plan opens.

from searchnode.native.lexicon cimport TermInfo
from searchnode.native.lists cimport BITMAP, ListInfo
from searchnode.native.segments cimport SegmentView
from searchnode.native.trace cimport TraceHead


# With a partner, the list is the term's projection onto it.
cdef inline dict describe_list(
    const SegmentView* segment, const TermInfo* term, const ListInfo* list, const TermInfo* partner
):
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
    return note


cdef inline dict describe_trace(
    const SegmentView* segment, const TermInfo* term, const TraceHead* head, const TermInfo* partner
):
    note = describe_list(segment, term, &term.list, partner)
    note.pop("planned", None)
    note.update(source="trace", postings=head.count, bytes=head.size, blocks_read=1)
    return note
