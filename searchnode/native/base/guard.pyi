import mmap

class GuardedMap(mmap.mmap):
    @property
    def was_cut(self) -> bool: ...
