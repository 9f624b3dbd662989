"""Models of disks, for a replay or a plan."""

import math
from typing import NamedTuple

from searchnode.errors import SettingError


class Disk(NamedTuple):
    requests_per_second: float
    megabytes_per_second: float
    milliseconds: float  # of one request

    @classmethod
    def parse(cls, text: str) -> "Disk":
        if (named := DISKS.get(text.strip().lower())) is not None:
            return named
        try:
            disk = cls(*map(float, text.split(",")))
            if all(math.isfinite(each) and 1e-6 <= each <= 1e9 for each in disk):
                return disk
        except (TypeError, ValueError):
            pass
        raise SettingError(
            f"The disk is {text[:40]!r}; give {', '.join(DISKS)}, or three numbers "
            "(1e-6 to 1e9) as IOPS,MBPS,MS: requests a second, megabytes a second, "
            "and a request's milliseconds."
        )

    def seconds_for(self, requests: float, size: float) -> float:
        """With enough requests under way to keep it busy."""
        return max(requests / self.requests_per_second, size / 1e6 / self.megabytes_per_second)


DISKS = {"nvme": Disk(200_000, 2000, 0.08), "cloud": Disk(3000, 125, 1), "hdd": Disk(120, 150, 8)}
