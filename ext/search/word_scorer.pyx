"""Scores words by their best forms: for prefixes, typos, synonyms and proximity."""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport UINT64_MAX
from libc.string cimport memcpy, memset

from searchnode.native.base.buffer cimport append
from searchnode.native.base.machine cimport trailing_zeros
from searchnode.native.postings.bm25 cimport FULL_BOUND
from searchnode.native.postings.cursor cimport BATCH
from searchnode.native.postings.id_ranges cimport mark_between
from searchnode.native.postings.lexicon cimport Lexicon
from searchnode.native.search.context cimport must_stop
from searchnode.native.search.query cimport Form
from searchnode.native.search.term_lists cimport TermList
from searchnode.native.search.top_k cimport hit_of, offer, rounding_slack, threshold_of
from searchnode.native.search.word_lists cimport NO_FORM, is_read, score_in
from searchnode.native.simd.dispatch cimport NO_DOCUMENT


cdef enum:
    # Batches and windows start small, so that a threshold is known early, and double.
    FIRST_BATCH = 32
    FIRST_WINDOW = 1024

cdef double NO_THRESHOLD = -INFINITY


cdef inline double threshold_in(const TopK* top, float slack) noexcept nogil:
    return threshold_of(top, slack) or NO_THRESHOLD


@cython.final
cdef class WordScorer:
    def __init__(self, TermLists lists not None, Matcher matcher not None):
        self.lists, self.matcher, self.words = lists, matcher, WordLists(lists, matcher)
        self.proximity = Proximity(self.words)

    cdef int open(self, Query query, const SegmentView* segment, Budget budget) except -1:
        cdef int i, j
        self.query, self.needed = query, query.needed_words
        self.words.open()
        self.proximity.open(query, <Lexicon>segment.lexicon)
        self.beyond_words = self.proximity.best + segment.best_rank
        for i in range(self.words.count):
            for j in range(self.words.words[i].form_count):
                if self.words.words[i].forms[j].phrase != NULL:
                    self.matcher.open_node(self.words.words[i].forms[j].phrase, segment, budget)
        return 0

    cdef bint rank(self, TopK* top, uint32_t base) except -1 nogil:
        """The few documents with a bonus for a text field go first, and often leave no others."""
        if self.words.field != NULL:
            self.rank_batches(top, base, True)
        self.rank_batches(top, base, False)
        return top.total <= <uint64_t>top.depth

    cdef int rank_batches(self, TopK* top, uint32_t base, bint with_field) except -1 nogil:
        cdef WordList* field = self.words.field
        cdef double score, beyond = self.beyond_words + (field.best if with_field else 0)
        cdef float slack = rounding_slack(self.words.best + beyond, self.words.count)
        cdef uint32_t kept[BATCH_ROOM]
        cdef int i, count
        self.start()
        while count := self.next(threshold_in(top, slack) - beyond, with_field):
            count = self.probe(
                count, self.needed,
                threshold_in(top, slack) - (beyond - self.lists.best_rank), True,
            )
            memcpy(kept, self.ids, (count + 1) * sizeof(uint32_t))
            count = self.keep_columns(kept, self.matcher.second_phase(kept, count))
            if field != NULL:
                self.words.choose(field, self.ids, self.columns, count, True)
            for i in range(count):
                if field != NULL and not with_field and field.chosen[self.columns[i]] != NO_FORM:
                    continue
                if self.lists.context.deadline.was_missed:
                    break
                score = self.sum_without_proximity(i, with_field)
                score += self.proximity.bonus(
                    self.ids[i], self.columns[i], threshold_in(top, slack) - score
                )
                top.total += 1
                offer(top, hit_of(score, base + self.ids[i]))
        return 0

    cdef int64_t visit_all(self, Buffer* matches) except -1 nogil:
        cdef int64_t total = 0
        cdef int count
        self.start()
        while count := self.next(NO_THRESHOLD, False):
            count = self.probe(count, self.needed, NO_THRESHOLD, False)
            count = self.matcher.second_phase(self.ids, count)
            total += count
            if matches != NULL:
                append(matches, self.ids, count * sizeof(uint32_t))
        return total

    cdef int most_words(self, int enough) except -1 nogil:
        cdef uint32_t kept[BATCH_ROOM]
        cdef int i, count, most = 0
        self.start()
        while self.needed <= enough and (count := self.next(NO_THRESHOLD, False)):
            count = self.probe(count, self.needed, NO_THRESHOLD, False)
            memcpy(kept, self.ids, (count + 1) * sizeof(uint32_t))
            for i in range(self.keep_columns(kept, self.matcher.second_phase(kept, count))):
                most = max(most, self.counts[i])
            self.needed = max(self.needed, most + 1)
        return most

    cdef int score(self, int count) except -1 nogil:
        cdef int i
        self.lone_lead = NULL
        self.words.narrow(NO_THRESHOLD)
        self.probe(count, 0, NO_THRESHOLD, True)
        if self.words.field != NULL:
            self.words.choose(self.words.field, self.ids, self.columns, count, True)
        for i in range(count):
            self.sums[i] = self.sum_without_proximity(i, self.words.field != NULL)
            self.sums[i] += self.proximity.bonus(self.ids[i], i, NO_THRESHOLD)
        return 0

    cdef dict parts(self):
        cdef const WordList* word
        cdef const Form* form
        cdef int i
        parts, tiers = {}, 0
        for i in range(self.words.count):
            word = &self.words.words[i]
            if word.chosen[0] != NO_FORM:
                form = &word.forms[word.chosen[0]]
                parts[form.term], tiers = word.scores[0], tiers + form.bonus
        parts["_spelling"] = tiers
        parts["_field"] = 0 if self.words.field == NULL else self.field_bonus(0)
        parts["_proximity"] = self.proximity.bonus(self.ids[0], 0, NO_THRESHOLD)
        return parts

    cdef void start(self) noexcept nogil:
        self.next_window = self.next_word = self.window_words = 0
        self.batch_goal = FIRST_BATCH

    cdef int next(self, double threshold, bint with_field) except -1 nogil:
        """Fills `ids` with candidates whose words may score over the threshold; 0 is the end."""
        cdef uint64_t bits
        cdef int count = 0
        while not count and self.words.best > threshold and not must_stop(self.lists.context):
            if self.next_word == self.window_words and not self.open_window(threshold, with_field):
                return 0
            while count < self.batch_goal and self.next_word < self.window_words:
                bits = self.found[self.next_word]
                while bits:
                    self.ids[count] = self.window_start + 64 * self.next_word + trailing_zeros(bits)
                    count, bits = count + 1, bits & (bits - 1)
                self.next_word += 1
            self.ids[count] = NO_DOCUMENT
            count = self.matcher.first_phase(self.ids, count)
        self.batch_goal = min(2 * self.batch_goal, BATCH - 64)
        self.words.narrow(threshold)
        return count

    cdef bint open_window(self, double threshold, bint with_field) except -1 nogil:
        if self.next_window >= self.lists.documents:
            return False
        self.window_start = self.next_window
        self.next_window += min(self.window_start + FIRST_WINDOW, 64U * WINDOW_WORDS)
        cdef uint32_t last = min(self.next_window, self.lists.documents) - 1
        self.next_word, self.window_words = 0, (last - self.window_start) // 64 + 1
        memset(self.found, 0, 8 * self.window_words)
        self.lone_lead = NULL
        if with_field:
            self.mark_word(self.words.field, NO_THRESHOLD, last)
        else:
            self.words.narrow(threshold)
            self.mark_leads(threshold, last)
        return True

    cdef int mark_leads(self, double threshold, uint32_t last) except -1 nogil:
        """A hit has each required term; one of any counted words that it cannot all do without;
        and one of the words without which the others score too little. The shortest lead."""
        cdef WordList** words = self.words.by_postings
        cdef uint64_t of_term = UINT64_MAX, of_counted = 0, of_essential = 0
        cdef int i, term = 0, essential = self.words.count
        cdef int counted = self.words.counted - self.needed + 1 if self.needed else 0
        cdef int left = counted
        cdef double others = 0
        for i in range(self.query.tree_term_count):
            if self.query.terms[i].is_required and self.lists.lists[i].cursor.list.count < of_term:
                term, of_term = i, self.lists.lists[i].cursor.list.count
        while essential and others + words[essential - 1].best <= threshold:
            essential -= 1
            others += words[essential].best
        for i in range(self.words.count):
            of_essential += words[i].postings * (i < essential)
            if left and words[i].is_counted:
                of_counted, left = of_counted + words[i].postings, left - 1
        cdef bint by_count = counted and of_counted <= of_essential
        if of_term < (of_counted if by_count else of_essential):
            return self.mark_term(term, NO_THRESHOLD, last)
        left = counted if by_count else essential
        for i in range(self.words.count):
            if left and (words[i].is_counted or not by_count):
                self.mark_word(words[i], words[i].needed, last)
                self.lone_lead = words[i] if by_count and counted == 1 else NULL
                left -= 1
        return 0

    cdef int mark_word(self, const WordList* word, double needed, uint32_t last) except -1 nogil:
        cdef int i
        for i in range(word.form_count):
            if is_read(self.lists, word, &word.forms[i]):
                self.mark_term(word.forms[i].term, needed - word.forms[i].bonus, last)
        return 0

    cdef int mark_term(self, int term, double needed, uint32_t last) except -1 nogil:
        """Leaves out the chunks in which it cannot score more than is `needed`."""
        cdef TermList* list = &self.lists.lists[term]
        cdef int useless = 0
        if needed > 0 and list.bound_unit:
            useless = <int>min(needed / list.bound_unit, <double>FULL_BOUND)
        mark_between(&list.cursor, self.window_start, last, useless, self.found)
        return 0

    cdef int probe(self, int count, int needed, double threshold, bint scores) except -1 nogil:
        """Keeps the ids that have so many counted words, and whose words and rank score more than
        the threshold."""
        cdef WordList* word
        cdef double to_come = self.words.best
        cdef int i, number, kept, counted_left = self.words.counted
        cdef bint is_known
        for i in range(count):
            self.columns[i], self.counts[i] = i, 0
            self.sums[i] = 0 if self.lists.ranks == NULL else self.lists.ranks[self.ids[i]]
        for number in range(self.words.count):
            word, kept = self.words.by_postings[number], 0
            if not (scores or word.is_counted):
                continue
            is_known = not scores and word == self.lone_lead and not self.query.has_phrase_forms
            if not is_known:
                self.words.choose(word, self.ids, self.columns, count, scores)
            to_come, counted_left = to_come - word.best, counted_left - word.is_counted
            for i in range(count):
                self.ids[kept], self.columns[kept] = self.ids[i], self.columns[i]
                self.counts[kept] = self.counts[i] + (
                    is_known or word.is_counted and word.chosen[self.columns[i]] != NO_FORM
                )
                self.sums[kept] = self.sums[i] + (score_in(word, self.columns[i]) if scores else 0)
                kept += (self.counts[kept] + counted_left >= needed) & (
                    self.sums[kept] + to_come > threshold
                )
            count = kept
            self.ids[count] = NO_DOCUMENT
        return count

    cdef int keep_columns(self, const uint32_t* ids, int count) noexcept nogil:
        """Of these ids, which are some of the batch."""
        cdef int i, place = 0
        for i in range(count):
            while self.ids[place] != ids[i]:
                place += 1
            self.ids[i], self.columns[i] = ids[i], self.columns[place]
            self.counts[i], place = self.counts[place], place + 1
        self.ids[count] = NO_DOCUMENT
        return count

    cdef double sum_without_proximity(self, int place, bint with_field) noexcept nogil:
        """In the query's order, since the order of probing depends on the threshold."""
        cdef uint32_t column = self.columns[place]
        cdef double total = 0 if self.lists.ranks == NULL else self.lists.ranks[self.ids[place]]
        cdef int i
        for i in range(self.words.count):
            total += score_in(&self.words.words[i], column)
        return total + (self.field_bonus(column) if with_field else 0)

    cdef float field_bonus(self, uint32_t column) noexcept nogil:
        """A title Space gets none for `spice`, where the text has that very word."""
        cdef const WordList* word
        cdef int i, edits = 0
        if self.words.field.chosen[column] == NO_FORM:
            return 0
        for i in range(self.words.count):
            word = &self.words.words[i]
            edits += 0 if word.chosen[column] == NO_FORM else word.forms[word.chosen[column]].edits
        cdef const Form* form = &self.words.field.forms[self.words.field.chosen[column]]
        return form.bonus if form.edits <= edits else 0
