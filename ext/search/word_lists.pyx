"""Weighs and probes the forms of a query's words."""

cimport cython
from libc.math cimport INFINITY, ceil
from libc.string cimport memcpy, memset

from searchnode.native.base.buffer cimport release, scratch
from searchnode.native.postings.automaton cimport MAX_EDITS
from searchnode.native.postings.bm25 cimport HIGHEST_RANK, idf
from searchnode.native.postings.cursor cimport keep
from searchnode.native.postings.id_ranges cimport take_between
from searchnode.native.search.query cimport (
    COMPLETION, FIELD_START, TYPED, VARIANT, WHOLE_FIELD, Query,
)
from searchnode.native.search.term_lists cimport TermList
from searchnode.native.simd.dispatch cimport NO_DOCUMENT, simd


cdef float COMPLETION_SHARE = 0.5


@cython.final
cdef class WordLists:
    def __init__(self, TermLists lists not None, Matcher matcher not None):
        self.lists, self.matcher = lists, matcher

    def __dealloc__(self):
        release(&self.word_memory)
        release(&self.order_memory)
        release(&self.column_memory)

    cdef int weigh(self, TermStates states) except -1:
        """A rare form of a common word is likely a misspelling, and is not to rank high for that.
        So what was not typed weighs as the commonest form does."""
        cdef Query query = states.query
        cdef uint64_t frequency, documents = states.segments.collection_size
        cdef int i, j, every = query.word_count
        self.words = <WordList*>scratch(&self.word_memory, every * sizeof(WordList))
        self.by_postings = <WordList**>scratch(&self.order_memory, every * sizeof(WordList*))
        cdef float* scores = <float*>scratch(&self.column_memory, 6ULL * every * BATCH_ROOM)
        self.count, self.counted = every - query.has_field_word, 0
        self.field = &self.words[self.count] if query.has_field_word else NULL
        # It does not depend on the forms, of which each shard has its own.
        cdef float tier = ceil(
            idf(documents, 1) * (self.count + query.pair_count)
            + HIGHEST_RANK * states.segments.has_ranks
        )
        cdef WordList* word
        cdef Form* form
        for i in range(every):
            word = self.by_postings[i] = &self.words[i]
            word.forms, word.form_count = query.forms + query.words[i].first, query.words[i].count
            word.is_counted = query.words[i].is_counted
            word.scores = scores + i * BATCH_ROOM
            word.chosen = <int16_t*>(scores + every * BATCH_ROOM) + i * BATCH_ROOM
            self.counted, frequency = self.counted + word.is_counted, 0
            for j in range(word.form_count):
                frequency = max(frequency, states.frequencies[word.forms[j].term])
            word.weight = idf(documents, frequency)
            for j in range(word.form_count):
                form = &word.forms[j]
                states.weights[form.term] = (
                    idf(documents, states.frequencies[form.term]) if form.role == TYPED
                    else word.weight if form.role == VARIANT
                    else word.weight * COMPLETION_SHARE if form.role == COMPLETION
                    else 0
                )
                form.bonus = tier * (
                    2 if form.role == WHOLE_FIELD
                    else 1 if form.role == FIELD_START
                    else 3 * (MAX_EDITS - form.edits) * query.has_typos
                )
        return 0

    cdef void open(self) noexcept nogil:
        cdef const TermList* term
        cdef WordList* word
        cdef int i, j
        self.best = 0
        for i in range(self.count + (self.field != NULL)):
            word = &self.words[i]
            word.best, word.needed = 0, -INFINITY
            for j in range(word.form_count):
                term = &self.lists.lists[word.forms[j].term]
                if term.is_present:
                    word.best = max(word.best, <double>term.best + word.forms[j].bonus)
            self.best += word.best * (i < self.count)

    cdef void narrow(self, double threshold) noexcept nogil:
        cdef WordList* word
        cdef int i, j
        for i in range(self.count):
            word = self.by_postings[i]
            word.needed, word.postings = threshold - (self.best - word.best), 0
            for j in range(word.form_count):
                if is_read(self.lists, word, &word.forms[j]):
                    word.postings += self.lists.lists[word.forms[j].term].cursor.list.count
            j = i
            while j and word.postings < self.by_postings[j - 1].postings:
                self.by_postings[j], j = self.by_postings[j - 1], j - 1
            self.by_postings[j] = word

    cdef int choose(
        self, WordList* word, const uint32_t* ids, const uint32_t* columns, int count, bint scores
    ) except -1 nogil:
        cdef double sums[BATCH_ROOM]
        cdef const Form* form
        cdef uint32_t column
        cdef int i, number, place, found
        for i in range(count):
            word.chosen[columns[i]] = NO_FORM
        for number in range(word.form_count if count else 0):
            form, place = &word.forms[number], 0
            found = self.find(form, ids, count) if is_read(self.lists, word, form) else 0
            memset(sums, 0, found * sizeof(double))
            if found and scores and self.lists.lists[form.term].weight:
                self.lists.add_scores(form.term, self.held, found, True, sums)
            for i in range(found):
                while ids[place] != self.held[i]:
                    place += 1
                column = columns[place]
                if word.chosen[column] == NO_FORM or sums[i] + form.bonus > score_in(word, column):
                    word.chosen[column], word.scores[column] = number, <float>sums[i]
        return 0

    cdef int find(self, const Form* form, const uint32_t* ids, int count) except -1 nogil:
        """Puts the ids that have it in `held`. Whichever are fewer look for the others."""
        cdef TermList* term = &self.lists.lists[form.term]
        cdef uint32_t first = ids[0], last = ids[count - 1]
        cdef int i, taken, place = 0, found = 0
        if <uint64_t>term.cursor.list.count * (last - first) >= (
            <uint64_t>count * self.lists.documents
        ):
            memcpy(self.held, ids, (count + 1) * sizeof(uint32_t))
            found = keep(&term.cursor, self.held, count)
        else:
            while taken := take_between(&term.cursor, first, last, 0, self.taken):
                for i in range(taken):
                    place = simd.find(<const unsigned char*>ids, place, self.taken[i])
                    self.held[found] = self.taken[i]
                    found += ids[place] == self.taken[i]
                first = self.taken[taken - 1] + 1
            self.held[found] = NO_DOCUMENT
        return found if form.phrase == NULL else self.matcher.keep(form.phrase, self.held, found)
