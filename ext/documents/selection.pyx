"""Selects fields, and the strings in them, without making objects of the rest."""

from searchnode.native.base.buffer cimport append, append_byte, release
from searchnode.native.base.machine cimport compare_bytes
from searchnode.native.documents.json cimport (
    Members, decode_string, has_members, members_of, name_of, next_member,
)


cdef bytes selected(Slice value, object paths, Pace pace):
    if not has_members(value):
        return None
    cdef Members members = members_of(value)
    cdef list items = []
    if not members.is_object:
        while next_member(&members, pace):
            if (part := selected(members.value, paths, pace)) is not None:
                items.append(part)
        return b"".join((b"[", b",".join(items), b"]")) if items else None

    cdef dict numbers = paths.numbers, rests = paths.rests, kept = {}
    while next_member(&members, pace):
        if (name := name_of(members.name)) in numbers:
            kept[name] = members.name.data[:members.at - members.name.data]
        elif name in rests:
            kept.pop(name, None)  # Of two members with one name, the last counts.
            if (part := selected(members.value, paths.child(name), pace)) is not None:
                kept[name] = members.name.data[:members.name.size] + b":" + part
    for name in kept if len(kept) < 2 else sorted(kept, key=paths.number_of):
        items.append(kept[name])
    return b"".join((b"{", b",".join(items), b"}")) if items else None


cdef class TextReader:
    def __dealloc__(self):
        release(&self.text)

    cdef int take_text(self) except -1:
        raise NotImplementedError

    cdef int read_searched(self, Slice value, object weights, int weight, bytes id) except -1:
        """Without `weights`, all within has the one weight."""
        if value.data[0] == c'"' and weight:
            decode_string(value, &self.text)
            if id is None or compare_bytes(self.text.data, self.text.size, id, len(id)):
                self.take_text()
        if not has_members(value) or (weights is None and not weight):
            return 0
        cdef Members members = members_of(value)
        cdef dict numbers = None if weights is None else weights.numbers
        cdef bint may_be_id
        while not self.is_done and next_member(&members, self.pace):
            own, inner = weight, None if members.is_object else weights
            if members.is_object and numbers:
                own = numbers.get(name := name_of(members.name), weight)
                inner = weights.child(name) if name in weights.rests else None
            # MongoDB's id is an object around the text.
            may_be_id = members.is_object and (weights is not None or members.name.data[1] == c"$")
            self.read_searched(members.value, inner, own, id if may_be_id else None)
        return 0

    cdef bint read_named(self, Slice value, object paths) except -1:
        if not has_members(value):
            return False
        cdef Members members = members_of(value)
        cdef bint is_found = False
        while next_member(&members, self.pace):
            if not members.is_object:
                is_found |= self.read_named(members.value, paths)
            elif (name := name_of(members.name)) in paths.numbers:
                is_found = True
                if members.value.data[0] in b"-0123456789":
                    self.text.size = 0
                    append(&self.text, members.value.data, members.value.size)
                    append_byte(&self.text, 0)
                    self.text.size -= 1
                    self.take_text()
                self.read_searched(members.value, None, 1, None)
            elif name in paths.rests:
                is_found |= self.read_named(members.value, paths.child(name))
        return is_found
