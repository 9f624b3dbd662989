"""Snippets and highlights."""

cimport cython
from cpython.unicode cimport Py_UNICODE_ISSPACE
from libc.stdint cimport uint8_t
from libc.string cimport memcpy, memset, strlen

from searchnode.native.base.budget cimport Budget
from searchnode.native.base.buffer cimport append, release, reserve, scratch
from searchnode.native.documents.json cimport Pace
from searchnode.native.documents.marks cimport Mark, moved
from searchnode.native.indexing.tokenizer cimport Tokenizer


cdef enum:
    LENGTH = 200  # of a snippet, in characters of the document's own text
    MAX_MARKS = 10_000  # A document is read up to its match of this number.
    LONGEST_ENTITY = 6
    BYTES_AT_ONCE = 1 << 14

cdef const char* ELLIPSIS = b"\xe2\x80\xa6"
cdef const char* entities[256]
entities[<int>c"<"], entities[<int>c">"], entities[<int>c"&"] = b"&lt;", b"&gt;", b"&amp;"
entities[<int>c'"'], entities[<int>c"'"] = b"&quot;", b"&#x27;"
# Neither a part of an entity, nor perhaps the start of white space other than a plain space.
cdef uint8_t[256] is_ordinary = [
    code >= 32 and chr(code) not in "<>&\"'\xc2\xe1\xe2\xe3" for code in range(256)
]


cdef inline int space_at(const uint8_t* at) noexcept:
    """Its size in bytes, if the character is white space. None takes four."""
    cdef Py_UCS4 code = at[0]
    if 0x80 <= at[0] < 0xC0 or at[0] >= 0xF0:
        return 0
    if at[0] >= 0xE0:
        code = (at[0] & 15) << 12 | (at[1] & 63) << 6 | at[2] & 63
    elif at[0] >= 0xC0:
        code = (at[0] & 31) << 6 | at[1] & 63
    return 1 + (at[0] >= 0xC0) + (at[0] >= 0xE0) if Py_UNICODE_ISSPACE(code) else 0


@cython.final
cdef class Highlighter(TextReader):
    """Marker describes `new_spans`. Once the budget is overdue, its methods raise TimeoutError."""

    def __init__(self, list terms, Tokenizer tokenizer, Budget budget, new_spans):
        self.pace = Pace(budget)
        self.marker = Marker(terms, tokenizer, self.pace, new_spans)
        memset(scratch(&self.term_counts, 4 * len(terms)), 0, 4 * len(terms))

    def __dealloc__(self):
        release(&self.html)
        release(&self.term_counts)
        release(&self.best_text)
        release(&self.best_marks)

    cdef str snippet(self, Slice json, object weights, bytes id):
        self.begin(True)
        self.read_searched(json, weights, 1, id)
        if self.texts:
            self.write_snippet()
        return (<const char*>self.html.data)[:self.html.size].decode("utf-8")

    cdef str highlight(self, Slice json, object paths):
        self.begin(False)
        if not self.read_named(json, paths):
            return None
        return (<const char*>self.html.data)[:self.html.size].decode("utf-8")

    cdef void begin(self, bint is_snippet) noexcept:
        self.is_snippet, self.is_done, self.marker.left = is_snippet, False, MAX_MARKS
        self.html.size = self.texts = 0
        self.pace.budget.is_late()

    cdef int take_text(self) except -1:
        cdef Slice text = Slice(self.text.data, self.text.size)
        self.marker.mark(text)
        self.texts += 1
        if not self.is_snippet:
            append(&self.html, b", ", 2 * (self.texts > 1))
            return self.write(text, &self.marker.marks, 0, text.size)
        cdef Passage passage = self.best_passage()
        if self.texts == 1 or passage.terms > self.best.terms or (
            passage.terms == self.best.terms and self.marker.length > self.best_length
        ):
            self.best, self.best_length = passage, self.marker.length
            self.best_text, self.text = self.text, self.best_text
            self.best_marks, self.marker.marks = self.marker.marks, self.best_marks
        self.is_done = not self.marker.left
        return 0

    cdef Passage best_passage(self) except *:
        """Of those with as many distinct terms, the first with the most marks."""
        cdef const Mark* marks = <const Mark*>self.marker.marks.data
        cdef uint32_t* counts = <uint32_t*>self.term_counts.data
        cdef uint32_t last, first = 0, terms = 0, count = self.marker.marks.size // sizeof(Mark)
        cdef Passage best = Passage(0, 0, 0)
        for last in range(count):
            terms += not counts[marks[last].term]
            counts[marks[last].term] += 1
            while first < last and marks[last].last - marks[first].first > LENGTH:
                counts[marks[first].term] -= 1
                terms -= not counts[marks[first].term]
                first += 1
            if terms > best.terms or terms == best.terms and last - first > best.last - best.first:
                best = Passage(terms, first, last)
        for last in range(first, count):
            counts[marks[last].term] = 0
        return best

    cdef int write_snippet(self) except -1:
        """A third of the spare room goes before the marks. It starts and ends at white space."""
        cdef Slice text = Slice(self.best_text.data, self.best_text.size)
        cdef Mark low = Mark(0, 0, 0, 0, 0), high = low
        if self.best.terms:
            low = (<const Mark*>self.best_marks.data)[self.best.first]
            high = (<const Mark*>self.best_marks.data)[self.best.last]
        cdef int length = self.best_length, spare = max(LENGTH - <int>(high.last - low.first), 0)
        cdef int first = max(min(<int>low.first - spare // 3, length - LENGTH), 0)
        cdef int last = min(max(first + LENGTH, <int>high.last), length)
        cdef uint32_t at, start = first, end = last
        if <size_t>length < text.size:
            start = moved(text, low.start, first - <int>low.first)
            end = moved(text, high.end, last - <int>high.last)
        for at in range(moved(text, start, -1) if start else low.start, low.start):
            if space_at(text.data + at):
                start = at + space_at(text.data + at)
                break
        if end < text.size:
            at = end
            while at > high.end and not space_at(text.data + at):
                at -= 1
            end = at if space_at(text.data + at) else end
        if start:
            append(&self.html, ELLIPSIS, 3)
            while space_at(text.data + start):
                start += space_at(text.data + start)
        self.write(text, &self.best_marks, start, max(start, end))
        if self.html.size and self.html.data[self.html.size - 1] == c" ":
            self.html.size -= 1
        return append(&self.html, ELLIPSIS, 3 * (end < text.size))

    cdef int write(self, Slice text, const Buffer* marks, uint32_t start, uint32_t end) except -1:
        """Escapes each piece, and then adds the tags: so no entity is ever cut or marked."""
        cdef const Mark* mark
        cdef uint32_t done = start
        cdef size_t i
        for i in range(marks.size // sizeof(Mark)):
            mark = <const Mark*>marks.data + i
            if mark.start < start or mark.end > end or mark.end <= done:
                continue
            if mark.start <= done and done > start:
                self.html.size -= 7
            else:
                self.write_escaped(text, done, mark.start)
                append(&self.html, b"<mark>", 6)
            self.write_escaped(text, max(done, mark.start), mark.end)
            append(&self.html, b"</mark>", 7)
            done = mark.end
        return self.write_escaped(text, done, end)

    cdef int write_escaped(self, Slice text, uint32_t start, uint32_t end) except -1:
        """In a snippet, white space becomes one space, and none at its start."""
        cdef const uint8_t* at = text.data + start
        cdef const uint8_t* stop
        cdef uint8_t* out
        cdef uint8_t byte, last = self.html.data[self.html.size - 1] if self.html.size else c" "
        cdef bint is_snippet = self.is_snippet
        cdef int size
        while at < text.data + end:
            stop = min(at + BYTES_AT_ONCE, text.data + end)
            self.pace.count(stop - at)
            out = reserve(&self.html, LONGEST_ENTITY * (stop - at))
            while at < stop:
                byte, at = at[0], at + 1
                if not is_ordinary[byte]:
                    if entities[byte] != NULL:
                        size = strlen(entities[byte])
                        memcpy(out, entities[byte], size)
                        out, last = out + size, byte
                        continue
                    if is_snippet and (size := space_at(at - 1)):
                        byte, at = c" ", at + size - 1
                out[0] = byte
                out, last = out + (not (is_snippet & (byte == c" ") & (last == c" "))), byte
            self.html.size = out - self.html.data
        return 0
