"""What changes while a server runs. Any of its processes writes it, and each worker follows."""

import fcntl
from contextlib import suppress
from pathlib import Path

import msgspec
from msgspec.structs import replace

NAME = "controls.json"


class State(msgspec.Struct, frozen=True):
    budgets: dict[str, str] = {}  # those of the cache settings that differ from the start's
    slow_query: float | None = None
    is_draining: bool = False


class Controls:
    """Without a folder there is only this process."""

    def __init__(self, folder: Path | None) -> None:
        self._path, self._state = folder and folder / NAME, State()

    def read(self) -> State:
        if self._path is not None:
            with suppress(OSError):
                self._state = msgspec.json.decode(self._path.read_bytes(), type=State)
        return self._state

    def change(self, budgets: dict[str, str] | None = None, **changes: object) -> None:
        if self._path is None:
            return self._change(budgets, changes)
        with self._path.with_suffix(".lock").open("ab") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            self._change(budgets, changes)
            (draft := self._path.with_suffix(".new")).write_bytes(msgspec.json.encode(self._state))
            draft.replace(self._path)
        return None

    def _change(self, budgets: dict[str, str] | None, changes: dict[str, object]) -> None:
        state = self.read()
        self._state = replace(state, budgets=state.budgets | (budgets or {}), **changes)
