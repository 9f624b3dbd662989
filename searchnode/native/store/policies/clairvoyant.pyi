from typing import final

from searchnode.native.store.policy import Policy

class TimedPolicy(Policy):
    now: int

@final
class Recorder(TimedPolicy):
    requests: dict[int, list[int]]

@final
class Clairvoyant(TimedPolicy):
    def __init__(self, capacity: int, requests: dict[int, list[int]]) -> None: ...
