# The parts of an index, by which reads and memory are counted. counters.pyx has their names.


cdef enum IndexPart:
    TERMS  # with the short lists
    LISTS
    POSITIONS
    IDS
    DOCUMENTS
    COLUMNS
    RESIDENT  # lengths, and the indexes of blocks
    PROJECTIONS
    PART_COUNT
