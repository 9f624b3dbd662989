from searchnode.index.schema.settings import Schema

class ListFormat:
    documents: int
    bound_mean_length: float
    def __init__(self, schema: Schema, lengths: bytes, bound_mean_length: float) -> None: ...
