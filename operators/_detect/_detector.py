"""The streaming detector."""

from collections.abc import Collection, Sequence

import numpy as np

from .._events import Cause, Gap
from .._samples import SampleFormat, Samples

KINDS: tuple[Cause, ...] = (
    "nan", "sentinel", "zeros", "scattered", "held", "repeat", "edges", "muted", "inserted", "splice",
)  # fmt: skip


class Detector:
    """Reports runs of NaN, and runs of zeros between audible samples."""

    def __init__(
        self,
        rate: float,
        channels: int,
        sample_format: SampleFormat,
        *,
        kinds: Collection[Cause] = KINDS,
        sensitivity: float = 0.5,
        sentinels: Sequence[float] = (),
        max_gap_ms: float = 2000,
        latency_ms: float | None = None,
    ) -> None:
        self._format, self._kinds = sample_format, kinds
        self._reach = max(64, round(0.25 * rate))
        self._held = np.zeros((0, channels), sample_format.dtype)
        self._origin = self.settled_frames = 0

    def push(self, block: Samples) -> list[Gap]:
        self._held = np.concatenate([self._held, block])
        ready = (self._origin + len(self._held)) // self._reach * self._reach - self._reach
        return self._scan(ready) if ready > self.settled_frames else []

    def flush(self) -> list[Gap]:
        return self._scan(self._origin + len(self._held))

    def _scan(self, stop: int) -> list[Gap]:
        held, first, last = self._held, self.settled_frames - self._origin, stop - self._origin
        spans: dict[tuple[int, int, Cause], list[int]] = {}
        for channel, x in enumerate(held.T):
            if "nan" in self._kinds:
                for a, b in self._runs(~np.isfinite(x[first:last])):
                    spans.setdefault((first + a, first + b, "nan"), []).append(channel)
            for a, b in self._runs(x == 0) if "zeros" in self._kinds else ():
                if max(first, 16) <= a < last and 8 <= b - a < self._reach - 16 and b + 16 <= len(x):
                    sides = self._format.to_float(np.stack([x[a - 16 : a], x[b : b + 16]]))
                    if abs(sides).mean(axis=1).min() > 5e-4:
                        spans.setdefault((a, b, "zeros"), []).append(channel)
        gaps = [
            Gap(self._origin + a, self._origin + b, None if len(hit) == held.shape[1] else tuple(hit), cause)
            for (a, b, cause), hit in sorted(spans.items())
        ]
        dropped = max(0, last - 16)
        self._held, self._origin, self.settled_frames = held[dropped:], self._origin + dropped, stop
        return gaps

    @staticmethod
    def _runs(mask: Samples) -> list[list[int]]:
        return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2).tolist()
