"""Expands prefixes and typos."""

cimport cython
from libc.stdint cimport uint64_t

from searchnode.native.indexing.tokenizer cimport TERM_END
from searchnode.native.postings.automaton cimport MAX_EDITS
from searchnode.native.postings.expansions cimport expansions
from searchnode.native.search.query cimport COMPLETION, FIELD_START, VARIANT, WHOLE_FIELD


cdef enum:
    LETTERS_FOR_ONE_EDIT = 5
    LETTERS_FOR_TWO_EDITS = 9
    MAX_WORDS_WITH_TYPOS = 16
    # Another spelling is suggested if it is so many times as common, and the typed one is rare:
    # in two documents at most, or in one of so many.
    LIKELIER = 10
    RARE = 10_000

cdef bytes SPELLINGS = b"='"


cdef int edits_for(bytes spelling) except -1:
    """Digits do not count, since a number that is nearly right is another number."""
    cdef Py_UCS4 each
    cdef int letters = 0
    for each in spelling.decode():
        letters += not each.isdigit()
    return (letters >= LETTERS_FOR_ONE_EDIT) + (letters >= LETTERS_FOR_TWO_EDITS)


@cython.final
cdef class Expander:
    def __init__(self, Words words not None, Request request not None, PageReader reader not None):
        self.words, self.request, self.reader, self.corrections = words, request, reader, {}

    cdef int expand(self, str text) except -1:
        cdef TypedWord word, unfinished = None
        cdef int edits, all_edits = 0, left = MAX_WORDS_WITH_TYPOS * self.request.options.typos
        self.words.query.has_typos = left != 0
        for _, word in self.words.words.values():
            if word.spelling is not None:
                edits = edits_for(word.spelling) if left else 0
                left, all_edits = left - (edits != 0), all_edits + edits
                unfinished = word if word.is_unfinished else unfinished
                if edits or word.is_unfinished:
                    self.expand_word(word, edits)
        if self.request.options.wholes:
            if whole := self.words.snapshot.tokenizer.whole(text, False):
                self.find_fields(whole, min(all_edits, <int>MAX_EDITS), unfinished)
        return 0

    cdef int expand_word(self, TypedWord word, int edits) except -1:
        """With stemming, the spellings of all fields are in one place."""
        cdef bint is_spelt = self.words.snapshot.has_spellings
        cdef uint64_t typed = 0, likeliest = 0
        correction = None
        for field in word.fields:
            start = SPELLINGS if is_spelt else field
            found = self.similar(start, word.spelling, edits, word.is_unfinished, False)
            for distance, is_completion, documents, spelling in found:
                role = COMPLETION if is_completion else VARIANT
                word.add_form(field + self.term_of(spelling), role, distance, 0)
                typed = max(typed, documents) if not distance else typed
            found = [(e, -documents, c, text) for e, c, documents, text in found if e]
            if found and -min(found)[1] > likeliest:
                likeliest, correction = -min(found)[1], min(found)[3]
        if likeliest >= max(LIKELIER * typed, 1U) and self.words.snapshot.has_written_words:
            if typed <= max(self.words.snapshot.collection_size // RARE, 2U):
                self.corrections[word.spelling.decode()] = correction.decode(errors="replace")
        return 0

    cdef int find_fields(self, bytes whole, int edits, TypedWord unfinished) except -1:
        """Only the closest count. What they go on with completes the last word, however rare."""
        cdef bint is_prefix = self.request.options.prefix
        cdef TypedWord fields = TypedWord()
        for allowed in sorted({0, edits}):
            found = [
                (distance, is_completion, start, text)
                for start in self.request.options.wholes
                for distance, is_completion, _, text in self.similar(
                    start, whole, allowed, is_prefix, True
                )
            ]
            if found:
                break
        fewest, last = min(found, default=(0,))[0], whole.count(b"_")
        for distance, is_completion, start, text in found:
            if distance > fewest:
                continue
            role = FIELD_START if is_completion else WHOLE_FIELD
            fields.add_form(start + text, role, distance, 0)
            self.words.field_word = fields
            if unfinished is None or not self.words.snapshot.has_written_words:
                continue
            for spelling in text.split(b"_")[last:last + 1]:
                for field in unfinished.fields if spelling.startswith(unfinished.spelling) else ():
                    unfinished.add_form(field + self.term_of(spelling), COMPLETION, 0, 0)
        return 0

    cdef list similar(self, bytes start, bytes text, int edits, bint is_prefix, bint prefers_short):
        """A request may be parsed several times: to go on elsewhere, and for its highlights."""
        key, known = (start, text, edits, is_prefix), self.request.expansions
        if (found := known.get(key)) is None:
            found = expansions(
                self.words.snapshot, self.reader, self.request.budget, start, text, edits,
                is_prefix, prefers_short,
            )
            if not self.request.budget.was_missed:
                known[key] = found
        return found

    cdef bytes term_of(self, bytes spelling):
        if not self.words.snapshot.has_spellings:
            return spelling
        cdef bytes term = self.words.snapshot.tokenizer.reduce(spelling).partition(b" ")[0]
        return term[term[0] < TERM_END:]
