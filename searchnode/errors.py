"""Every error that a user can cause. The message is a sentence that names the cause."""


class SearchnodeError(Exception):
    """`code` is stable, and is what HTTP clients see beside the message."""

    code = "error"

    def __init__(self, message: str, code: str | None = None) -> None:
        super().__init__(message)
        self.message = message
        if code is not None:
            self.code = code


class SettingError(SearchnodeError, ValueError):
    code = "bad_setting"


class QueryError(SearchnodeError, ValueError):
    code = "bad_parameter"


class DocumentError(SearchnodeError, ValueError):
    code = "bad_document"


class NoIndexError(SearchnodeError):
    code = "no_index"


class IndexBusyError(SearchnodeError):
    code = "index_busy"


class IndexMovedError(SearchnodeError):
    """The folder was renamed, or its files were replaced, while a writer had it open."""

    code = "index_moved"


class ConflictError(SearchnodeError):
    """A conditional write found another version of the document, or an index was there already."""

    code = "precondition_failed"


class StemmerError(SearchnodeError):
    code = "stemmer_mismatch"


class DamagedIndexError(SearchnodeError):
    code = "damaged_index"


class StorageError(SearchnodeError):
    code = "storage_failed"


class ClosedError(SearchnodeError):
    code = "closed"


class UnreachableError(SearchnodeError):
    """A client got no answer. A write may have been made all the same."""

    code = "unreachable"


class InputError(SearchnodeError):
    """A file of documents or queries cannot be read."""

    code = "bad_input"


class IndexWarning(UserWarning):
    """An index opens, but some searches may miss."""


def missing_document(id: str) -> SearchnodeError:
    return SearchnodeError(f"No document has the id {id[:200]!r}.", "document_not_found")


def missing_index(name: str) -> NoIndexError:
    return NoIndexError(f"There is no index {name[:200]!r}.", "index_not_found")
