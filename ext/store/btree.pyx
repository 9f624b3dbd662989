"""Finds values in an LMDB 0.9 file by explicit reads.

LMDB itself maps the file and trusts it, so a damaged or shortened one would kill the process. Here
whatever makes no sense raises ValueError. Values have their own checksums.
"""

from libc.stdint cimport UINT64_MAX, uint8_t, uint64_t

from searchnode.native.base.buffer cimport Slice
from searchnode.native.base.machine cimport load16, load32, load64
from searchnode.native.base.parts cimport IndexPart
from searchnode.native.store.pages cimport PageReader
from searchnode.native.store.streams cimport File


cdef enum:
    PAGE_HEADER = 16  # its number, padding, flags, and where its free space starts and ends
    NODE_HEADER = 8  # the value's size or the child's number, flags, and the key's size
    BRANCH = 1
    LEAF = 2
    HAS_OWN_PAGES = 1
    # In a meta page.
    PAGE_SIZE_AT = PAGE_HEADER + 24
    ROOT_AT = PAGE_SIZE_AT + 88
    TRANSACTION_AT = ROOT_AT + 16
    DEEPEST = 32

cdef struct TreeNode:
    Slice key
    uint64_t child  # in a branch
    uint64_t offset, size  # of a leaf's value in the file


cdef class Tree:
    """The latest transaction's. `part` is what its reads are counted as."""

    cdef PageReader reader
    cdef File file
    cdef IndexPart part
    cdef uint64_t page_size, root

    def __init__(self, PageReader reader not None, File file not None, int part):
        self.reader, self.file, self.part = reader, file, <IndexPart>part
        cdef bytes meta = self.read(0, TRANSACTION_AT + 8)
        self.page_size = load32(<const uint8_t*>meta + PAGE_SIZE_AT)
        if not 512 <= self.page_size <= 65536:
            raise ValueError("its first page is not LMDB's")
        cdef bytes other = self.read(self.page_size, TRANSACTION_AT + 8)
        if transaction_of(other) > transaction_of(meta):
            meta = other
        self.root = load64(<const uint8_t*>meta + ROOT_AT)

    def offsets(self):
        """Yields each key in order, with where its value starts. The tree must be known sound."""
        cdef TreeNode node
        cdef int place
        waiting = [] if self.root == UINT64_MAX else [self.root]
        while waiting:
            page = self.page(number := waiting.pop())
            for place in range(node_count(page)):
                if is_branch(page):
                    waiting.append(self.node(page, number, node_count(page) - 1 - place).child)
                else:
                    node = self.node(page, number, place)
                    yield node.key.data[:node.key.size], node.offset

    cdef bytes read(self, uint64_t offset, size_t size):
        if offset >> 56 or size >> 24:
            raise ValueError("its B-tree points beyond any file")
        data = self.reader.read_file(self.file, offset, size, self.part) if size else b""
        if len(data) != size:
            raise ValueError("it is cut short")
        return data

    cdef bytes page(self, uint64_t number):
        cdef bytes page = self.read(number * self.page_size, self.page_size)
        cdef const uint8_t* data = page
        if load64(data) != number or load16(data + 10) not in (BRANCH, LEAF) or not (
            PAGE_HEADER < load16(data + 12) <= self.page_size
        ):
            raise ValueError("its B-tree is malformed")
        return page

    cdef TreeNode node(self, bytes page, uint64_t number, int place) except *:
        cdef size_t start = load16(<const uint8_t*>page + PAGE_HEADER + 2 * place)
        cdef const uint8_t* at = <const uint8_t*>page + start
        if start + NODE_HEADER > self.page_size:
            raise ValueError("its B-tree is malformed")
        cdef TreeNode node = TreeNode(Slice(at + NODE_HEADER, load16(at + 6)), 0, 0, load32(at))
        cdef bint has_own_pages = not is_branch(page) and load16(at + 4) & HAS_OWN_PAGES
        start += NODE_HEADER + node.key.size
        if start + 8 * has_own_pages > self.page_size:
            raise ValueError("its B-tree is malformed")
        node.child = node.size | <uint64_t>load16(at + 4) << 32
        node.offset = number * self.page_size + start
        if has_own_pages:
            node.offset = load64(<const uint8_t*>page + start) * self.page_size + PAGE_HEADER
        return node


cdef inline uint64_t transaction_of(const uint8_t* meta) noexcept:
    return load64(meta + TRANSACTION_AT)


cdef inline bint is_branch(const uint8_t* page) noexcept:
    return load16(page + 10) == BRANCH


cdef inline int node_count(const uint8_t* page) noexcept:
    return (load16(page + 12) - PAGE_HEADER) // 2
