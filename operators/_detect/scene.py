"""What every finder looks at: a window on the stream, and the lengths and thresholds to judge it by."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from burstmend.operators._events import Cause
from burstmend.operators._samples import Mask, SampleFormat, Samples, runs_of

Indices = NDArray[np.intp]


class Finding(NamedTuple):
    """A gap, in the frames of a scene."""

    start: int
    stop: int
    cause: Cause
    channel: int | None = None  # None stands for all


@dataclass(frozen=True)
class Criteria:
    """Lengths are in frames."""

    sample_format: SampleFormat
    kinds: frozenset[Cause]
    strictness: float  # scales every threshold; 1 at the default sensitivity
    frames_per_ms: float
    longest: int  # a longer silence is a pause
    context: int  # on each side of a candidate, to learn the signal from
    cell: int  # levels are screened in cells this long

    @classmethod
    def from_options(
        cls,
        rate: float,
        sample_format: SampleFormat,
        kinds: frozenset[Cause],
        sensitivity: float,
        max_gap_ms: float,
    ) -> "Criteria":
        # Evidence comes in samples, so slow and very fast streams are timed as the nearest audio rate.
        frames_per_ms = min(max(rate, 8000), 192000) / 1000
        longest_ms = max(250, min(250 * 64 ** (sensitivity - 0.5), max_gap_ms))
        return cls(
            sample_format,
            kinds,
            strictness=4 ** (0.5 - sensitivity),
            frames_per_ms=frames_per_ms,
            longest=round(longest_ms * frames_per_ms),
            context=max(384, round(24 * frames_per_ms)),
            cell=16 * max(1, round(frames_per_ms / 22)),
        )

    def frames(self, ms: float) -> int:
        return round(ms * self.frames_per_ms)

    @cached_property
    def memory(self) -> int:
        """How far back a candidate's precedents are sought."""
        return self.frames(4000)

    @cached_property
    def history(self) -> int:
        """How far a scene reaches back."""
        return self.memory + self.context

    @cached_property
    def look_ahead(self) -> int:
        return self.longest + self.frames(100)

    @cached_property
    def hop(self) -> int:
        return self.cell * (self.frames(375) // self.cell)

    @cached_property
    def step(self) -> float:
        """The format's resolution in the stream's own units. The data's may be coarser."""
        return self.sample_format.step * self.sample_format.full_scale

    def is_zero(self, value: float) -> bool:
        """A-law has no zero, and stores silence as its smallest value."""
        is_alaw = self.sample_format.companding == "alaw"
        return abs(value) <= is_alaw * self.sample_format.full_scale / 4096


class Stretch(NamedTuple):
    """Finders report what starts in `start:stop`. NaN stands for marked losses and for beyond the stream."""

    samples: Samples  # (channels, frames) floats in the stream's own units, centred on zero
    start: int
    stop: int
    origin: int  # the stream frame of samples[:, 0]

    def around(self, before: int, after: int) -> Samples:
        return self.samples[:, self.start - before : self.stop + after]


class Tape:
    """The newest frames of the stream, in a buffer of fixed size."""

    def __init__(self, channels: int, sample_format: SampleFormat, *, kept: int, largest_block: int) -> None:
        dtype = np.float32 if np.can_cast(sample_format.dtype, np.float32) else np.float64
        self._samples = np.full((channels, kept * 3 // 2 + largest_block), np.nan, dtype)
        self._centre = sample_format.full_scale if sample_format.dtype.kind == "u" else 0
        self._kept = self._filled = kept
        self.frames = 0

    def append(self, block: Samples) -> None:
        if self._filled + len(block) > self._samples.shape[1]:
            for row in self._samples:  # all rows at once would go through a temporary copy
                row[: self._kept] = row[self._filled - self._kept : self._filled]
            self._filled = self._kept
        fresh = self._samples[:, self._filled : self._filled + len(block)]
        fresh[:] = block.T
        if self._centre:
            fresh -= self._centre
        self._filled += len(block)
        self.frames += len(block)

    def scene(self, start_frame: int, stop_frame: int, history: int) -> Stretch:
        """A view from `history` frames before `start_frame` to the newest frame."""
        origin = start_frame - history
        view = self._samples[:, self._filled - (self.frames - origin) : self._filled]
        return Stretch(view, history, stop_frame - origin, origin)


def runs(mask: Mask) -> tuple[Indices, Indices]:
    """The starts and stops of the true stretches."""
    starts, stops = runs_of(mask).T
    return starts, stops


def flat_runs(x: Samples, shortest: int) -> tuple[Indices, Indices]:
    """The starts and stops of the stretches of at least `shortest` equal values."""
    starts, stops = runs(x[1:] == x[:-1])
    long = stops - starts >= shortest - 1
    return starts[long], stops[long] + 1


def leading(mask: Mask) -> int:
    """How many values are true before the first false one."""
    first = int(mask.argmin()) if len(mask) else 0
    return len(mask) if len(mask) and mask[first] else first


def distinct(x: Samples) -> Samples:
    """The values in order, once each. The first call of `np.unique` imports enough to stall a live stream."""
    ordered = np.sort(x)
    return np.append(ordered[:1], ordered[1:][ordered[1:] > ordered[:-1]])


def rms(x: Samples) -> float:
    """Of the values that are not NaN; 0 if there are none."""
    known = x[x == x].astype(np.float64, copy=False)
    return float(np.sqrt(known @ known / max(len(known), 1)))


def finest_step(x: Samples) -> float:
    """The smallest move between neighbours, which bounds the resolution; infinite if nothing moves."""
    moves = abs(x[..., 1:] - x[..., :-1])
    return float(np.where(moves > 0, moves, np.inf).min())
