"""Accounts for a protected stream by the bursts that hit it, not by the many holes that each becomes."""

import math
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .._engine.targets import any_channel, runs
from .._events import Cause, Repair
from .._samples import Mask
from .design import GAIN, Design


@dataclass
class _Burst:
    start: int
    stop: int
    cause: Cause
    channels: set[int] = field(default_factory=set)
    model: str = "derivative"
    outcomes: set[str] = field(default_factory=set)
    samples: int = 0
    error: float = 0.0
    energy: float = 0.0


class BurstLedger:
    """Positions count the protected stream's frames; errors are scaled to the source's level."""

    def __init__(self, design: Design, on_repair: Callable[[Repair], object]) -> None:
        self._spacing, self._branch_delay_frames = design.spacing, design.branch_delay_frames
        self._on_repair = on_repair
        self._bursts: list[_Burst] = []

    def add_erasures(self, position: int, lost: Mask, cause_at: Callable[[int], Cause]) -> None:
        for start, stop in runs(any_channel(lost)).tolist():
            if not self._bursts or self._bursts[-1].stop != position + start:
                self._bursts.append(_Burst(position + start, 0, cause_at(start)))
            self._bursts[-1].stop = position + stop
            self._bursts[-1].channels.update(np.flatnonzero(lost[start:stop].any(axis=0)).tolist())

    def add_repair(self, repair: Repair) -> None:
        """A repair of de-interleaved pairs."""
        error = (repair.expected_error_rms or 0) ** 2 * len(repair.channels)
        energy = error * 10 ** ((repair.expected_sdr_db or 0) / 10)
        for frame in range(repair.start_frame, repair.stop_frame):
            sent_at = frame + frame % self._spacing * self._branch_delay_frames
            index = bisect_right(self._bursts, sent_at, key=lambda burst: burst.start) - 1
            if index >= 0 and sent_at < (burst := self._bursts[index]).stop:
                burst.model = max(burst.model, repair.model, key=len)  # "+adaptive" if any part needed it
                burst.outcomes.add(repair.outcome)
                burst.samples += len(repair.channels)
                burst.error += error
                burst.energy += energy

    def close_before(self, frame: float) -> None:
        """Report the bursts that end before this de-interleaved frame, all of whose holes are repaired."""
        while self._bursts and self._bursts[0].stop < frame:
            burst = self._bursts.pop(0)
            self._on_repair(
                Repair(
                    burst.start,
                    burst.stop,
                    tuple(sorted(burst.channels)),
                    burst.cause,
                    burst.model,
                    "left"
                    if "left" in burst.outcomes
                    else "guess"
                    if "guess" in burst.outcomes
                    else "repaired",
                    math.sqrt(burst.error / max(burst.samples, 1)) / GAIN,
                    10 * math.log10(burst.energy / burst.error) if burst.error else None,
                )
            )
