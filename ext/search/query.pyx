"""Builds the query tree, in a normal form."""

cimport cython
from libc.stdlib cimport qsort
from libc.string cimport memchr

from searchnode.native.base.buffer cimport (
    append, append_byte, append_varint, extend, release, scratch, slice_of,
)
from searchnode.native.base.machine cimport compare_bytes, hash_bytes


cdef int by_text(const void* first, const void* second) noexcept nogil:
    cdef Slice a = (<const QueryTerm*>first).text, b = (<const QueryTerm*>second).text
    if a.data[0] != b.data[0]:
        return a.data[0] - b.data[0]
    return compare_bytes(a.data, a.size, b.data, b.size)


cdef inline void sort_terms(QueryTerm* terms, int count) noexcept:
    """For a handful, insertion is several times as fast as `qsort`."""
    cdef QueryTerm term
    cdef int i, place
    if count > 16:
        qsort(terms, count, sizeof(QueryTerm), by_text)
        return
    for i in range(1, count):
        term, place = terms[i], i
        while place and by_text(&term, &terms[place - 1]) < 0:
            terms[place] = terms[place - 1]
            place -= 1
        terms[place] = term


cdef int compare(const Node* a, const Node* b) noexcept:
    cdef int order = a.has_phrase - b.has_phrase or <int>a.kind - <int>b.kind
    order = order or a.offset - b.offset or a.number - b.number
    a, b = a.child, b.child
    while not order and a != NULL and b != NULL:
        order, a, b = compare(a, b), a.sibling, b.sibling
    return order or (a != NULL) - (b != NULL)


cdef Node* sort_siblings(Node* first) noexcept:
    """A merge sort that drops repeats."""
    cdef Node* halves[2]
    cdef Node* node
    cdef Node** end = &first
    cdef int order, side = 0
    node = first
    while node != NULL and node.sibling != NULL and compare(node, node.sibling) < 0:
        node = node.sibling
    if node == NULL or node.sibling == NULL:
        return first
    halves[0] = halves[1] = NULL
    while (node := first) != NULL:
        first, node.sibling = node.sibling, halves[side]
        halves[side], side = node, 1 - side
    halves[0], halves[1] = sort_siblings(halves[0]), sort_siblings(halves[1])
    while halves[0] != NULL and halves[1] != NULL:
        order = compare(halves[0], halves[1])
        node = halves[order > 0]
        halves[order > 0] = node.sibling
        if order:
            end[0], end = node, &node.sibling
    end[0] = halves[halves[0] == NULL]
    return first


cdef void adopt(Node* parent, Node* node) noexcept:
    """An AND in an AND gives up its children, and so does an OR in an OR."""
    cdef Node* child = node.child
    if node.kind != parent.kind or node.kind == NOT:
        parent.has_phrase |= node.has_phrase
        parent.child, node.sibling = node, parent.child
        return
    while (node := child) != NULL:
        child = node.sibling
        adopt(parent, node)


cdef int count_leaves(const Node* node) noexcept:
    cdef int count = node.kind == TERM
    cdef const Node* child = node.child
    while child != NULL:
        count, child = count + count_leaves(child), child.sibling
    return count


cdef int append_tree(Buffer* key, const Node* node) except -1:
    cdef const Node* child = node.child
    append_byte(key, node.kind + 1)
    append_varint(key, node.number)
    while child != NULL:
        append_tree(key, child)
        child = child.sibling
    return append_byte(key, 0)


@cython.final
cdef class Query:
    def __dealloc__(self):
        release(&self.text)
        release(&self.node_memory)
        release(&self.term_memory)
        release(&self.word_memory)
        release(&self.form_memory)
        release(&self.pairs)
        release(&self.scratch_memory)

    cdef int clear(self) except -1:
        self.text.size = self.text_taken = self.node_memory.size = self.term_memory.size = 0
        self.node_count, self.ranges = 0, None
        if self.has_words:
            self.word_memory.size = self.form_memory.size = self.pairs.size = 0
            self.has_words = self.has_typos = self.has_phrase_forms = self.has_field_word = False
            self.word_count = self.pair_count = 0
        return self.add(AND, ROOT)

    cdef int add(self, Kind kind, int parent) except -1:
        cdef Node* node = <Node*>extend(&self.node_memory, sizeof(Node))
        node[0] = Node(kind, parent, 0, 0, False, NULL, NULL)
        self.nodes = <Node*>self.node_memory.data
        self.node_count += 1
        return self.node_count - 1

    cdef int add_terms(self, int parent, uint8_t separator, bint is_scored) except -1:
        cdef QueryTerm* term
        cdef const uint8_t* start
        cdef size_t size
        cdef int leaf, offset = 0
        while self.text_taken < self.text.size:
            start = self.text.data + self.text_taken
            size = <uint8_t*>memchr(start, separator, self.text.size - self.text_taken) - start
            leaf = self.add(TERM, parent)
            self.nodes[leaf].offset = offset
            offset += self.nodes[parent].kind == PHRASE
            term = <QueryTerm*>extend(&self.term_memory, sizeof(QueryTerm))
            term[0] = QueryTerm(Slice(NULL, size), 0, leaf, is_scored, False)
            self.text_taken += size + 1
        return 0

    cdef int add_run(self, int parent, bytes terms, uint8_t separator) except -1:
        append(&self.text, <const char*>terms, len(terms))
        append_byte(&self.text, separator)
        return self.add_terms(parent, separator, False)

    cdef int add_range(self, int parent, tuple bounds) except -1:
        cdef int node = self.add(RANGE, parent)
        self.ranges = self.ranges or []
        self.nodes[node].number = len(self.ranges)
        self.ranges.append(bounds)
        return 0

    cdef int finish(self, bint lists_all) except -1:
        self.number_terms()
        self.link_nodes()
        cdef Node* root = &self.nodes[<int>ROOT]
        self.leaf_count = count_leaves(root)
        if not (self.scored_count or lists_all):
            root.kind, root.child = OR, NULL
        self.required_count = 0
        self.mark_required(root)
        self.is_plain = self.scored_count == self.required_count == self.leaf_count != 0
        self.is_plain &= self.ranges is None and not root.has_phrase
        return 0

    cdef bytes key(self):
        cdef int i
        scratch(&self.scratch_memory, 0)
        for i in range(self.tree_term_count):
            append(&self.scratch_memory, self.terms[i].text.data, self.terms[i].text.size + 1)
        if not self.is_plain:
            append_tree(&self.scratch_memory, &self.nodes[<int>ROOT])
        cdef bytes key = self.scratch_memory.data[:self.scratch_memory.size]
        return key if self.ranges is None else key + ascii(self.ranges).encode()

    cdef int add_word(self, int node, bint is_counted) except -1:
        cdef Word word = Word(node, self.form_memory.size // sizeof(Form), 0, is_counted)
        if not self.word_count:
            self.term_memory.size, self.form_texts = self.term_count * sizeof(QueryTerm), []
        append(&self.word_memory, &word, sizeof(word))
        self.words, self.word_count = <Word*>self.word_memory.data, self.word_count + 1
        return 0

    cdef int add_form(self, bytes term, Role role, int edits, int phrase) except -1:
        cdef QueryTerm added = QueryTerm(slice_of(term), hash_bytes(term, len(term)), 0, 0, 0)
        cdef Form* form = <Form*>extend(&self.form_memory, sizeof(Form))
        form.term, form.role, form.edits = self.term_count, role, edits
        form.phrase = &self.nodes[phrase] if phrase else NULL
        self.has_phrase_forms |= phrase != 0
        append(&self.term_memory, &added, sizeof(added))
        self.form_texts.append(term)
        self.terms, self.term_count = <QueryTerm*>self.term_memory.data, self.term_count + 1
        self.words[self.word_count - 1].count += 1
        return 0

    cdef void link_words(self) noexcept:
        """Their phrases are their children already."""
        cdef Node* node
        cdef Form* form
        cdef int i, j
        self.forms = <Form*>self.form_memory.data
        for i in range(self.word_count - self.has_field_word):
            node = &self.nodes[self.words[i].node]
            for j in range(self.words[i].count - 1, -1, -1):
                form = &self.forms[self.words[i].first + j]
                if form.phrase == NULL:
                    form.leaf = Node(TERM, self.words[i].node, form.term, 0, 0, NULL, node.child)
                    node.child = &form.leaf

    cdef int number_terms(self) except -1:
        """And gives each leaf to its parent."""
        cdef QueryTerm* terms = <QueryTerm*>self.term_memory.data
        cdef const uint8_t* text = self.text.data  # Only now has it stopped moving.
        cdef int i, count = 0, typed = self.term_memory.size // sizeof(QueryTerm)
        cdef int* leaves = <int*>scratch(&self.scratch_memory, typed * sizeof(int))
        for i in range(typed):
            terms[i].text.data, text = text, text + terms[i].text.size + 1
        sort_terms(terms, typed)
        for i in range(typed):
            if not count or by_text(&terms[i], &terms[count - 1]):
                terms[count] = terms[i]
                terms[count].hash = hash_bytes(terms[i].text.data, terms[i].text.size)
                count += 1
            terms[count - 1].is_scored |= terms[i].is_scored
            self.nodes[terms[i].leaf].number = count - 1
            leaves[i] = terms[i].leaf
        for i in range(typed - 1, -1, -1):  # So a plain query's children need no sorting.
            adopt(&self.nodes[self.nodes[leaves[i]].parent], &self.nodes[leaves[i]])
        self.terms, self.scored_count = terms, 0
        self.term_count = self.tree_term_count = count
        for i in range(count):
            self.scored_count += terms[i].is_scored
        return 0

    cdef void link_nodes(self) noexcept:
        """From the last node back, since a child is added after its parent."""
        cdef Node* node
        cdef Node* parent
        cdef int number
        for number in range(self.node_count - 1, ROOT, -1):
            node = &self.nodes[number]
            if node.kind == TERM:
                continue
            node.child = sort_siblings(node.child)
            if node.parent == NO_PARENT:
                continue
            parent = &self.nodes[node.parent]
            if node.kind in (RANGE, WORD, DOCUMENT):
                adopt(parent, node)
            elif node.child != NULL and node.child.sibling == NULL and node.kind != NOT:
                adopt(parent, node.child)
            elif node.child != NULL:
                node.has_phrase |= node.kind == PHRASE
                adopt(parent, node)
        self.nodes[<int>ROOT].child = sort_siblings(self.nodes[<int>ROOT].child)

    cdef void mark_required(self, const Node* node) noexcept:
        cdef const Node* child = node.child
        if node.kind == TERM:
            self.required_count += not self.terms[node.number].is_required
            self.terms[node.number].is_required = True
        while child != NULL and (node.kind == AND or node.kind == PHRASE):
            self.mark_required(child)
            child = child.sibling
