"""Keeps the sound around the worst repairs as the stream goes by, since a pipe cannot be read twice."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from burstmend.operators._events import Repair
from burstmend.operators._samples import Floats, SampleFormat, Samples

EXCERPTS = 5
_CONTEXT_SECONDS = 0.5
_CONTEXT_FRAMES = (256, 96_000)  # least and most, for sensors and for radio
_LONGEST_GAP_CONTEXTS = 2  # of a longer gap, only the end is kept
_LATE_BLOCKS = 2  # a repair may be announced just after its frames have left
_MAX_LEAD_FRAMES = 1 << 22  # of the input over the output

Severity = tuple[int, float, int]


def severity(repair: Repair) -> Severity:
    """Filled gaps rank by their expected error energy; the others have less to show, and rank by length."""
    frames = repair.stop_frame - repair.start_frame
    error_rms = repair.expected_error_rms or 0.0
    energy = error_rms * error_rms * frames * len(repair.channels)
    tier = {"left": 0, "removed": 1}.get(repair.outcome, 2)
    return tier, math.inf if math.isnan(energy) else energy, frames


@dataclass(frozen=True)
class Clip:
    """One channel around a gap, where full scale is 1. `gap` counts from the clip's first sample."""

    samples: Floats
    gap: slice


@dataclass(frozen=True)
class Excerpt:
    repair: Repair
    channel: int
    start_frame: int  # of the input
    before: Clip
    after: Clip  # shorter than `before` if frames were removed


class _Recent:
    """Copies of a stream's latest blocks."""

    def __init__(self) -> None:
        self.start = self.stop = 0
        self._blocks: deque[Samples] = deque()

    def add(self, block: Samples) -> None:
        self._blocks.append(block.copy())
        self.stop += len(block)

    def forget_before(self, frame: int) -> None:
        while self._blocks and self.start + len(self._blocks[0]) <= frame:
            self.start += len(self._blocks.popleft())

    def read(self, start: int, stop: int, channel: int) -> Samples:
        parts, at = [], self.start
        for block in self._blocks:
            if at < stop and start < at + len(block):
                parts.append(block[max(start - at, 0) : stop - at, channel])
            at += len(block)
        return np.concatenate(parts) if parts else np.empty(0)


class WorstExcerpts:
    """Give it the stream before and after repair, and every `Repair`. Its memory is bounded."""

    def __init__(self, rate: float, channels: int, sample_format: SampleFormat) -> None:
        self._channels, self._format = channels, sample_format
        self._context = int(np.clip(rate * _CONTEXT_SECONDS, *_CONTEXT_FRAMES))
        self._input, self._output = _Recent(), _Recent()
        self._output_stops = deque([0], maxlen=_LATE_BLOCKS + 1)
        self._worst: dict[Repair, Excerpt | None] = {}  # None until the sound after the gap has come
        self._threshold: Severity = (-1, 0.0, 0)
        self._removals: deque[Repair] = deque()
        self._removed_long_ago = 0  # frames, before those of `_removals`

    def add_input(self, block: Samples) -> None:
        self._input.forget_before(self._input.stop - _MAX_LEAD_FRAMES)
        self._input.add(block.reshape(-1, self._channels))

    def add_repair(self, repair: Repair) -> None:
        if repair.outcome == "removed":
            self._removals.append(repair)
        rank = severity(repair)
        if rank <= self._threshold:
            return
        # One dropout can end a little differently in each channel; once is enough to show it.
        rivals = [
            other
            for other in self._worst
            if other.start_frame < repair.stop_frame and repair.start_frame < other.stop_frame
        ]
        if any(severity(rival) >= rank for rival in rivals):
            return
        for rival in rivals:
            del self._worst[rival]
        self._worst[repair] = None
        if len(self._worst) > EXCERPTS:
            mildest = min(reversed(self._worst), key=severity)
            self._threshold = severity(mildest)
            del self._worst[mildest]

    def add_output(self, block: Samples) -> None:
        if not len(block):
            return
        self._output.add(block.reshape(-1, self._channels))
        self._output_stops.append(self._output.stop)
        settled = self._output_stops[0]
        for repair, excerpt in self._worst.items():
            if excerpt is None and self._output_frame(repair.stop_frame + self._context) <= settled:
                self._worst[repair] = self._cut(repair)
        oldest = settled - (2 + _LONGEST_GAP_CONTEXTS) * self._context
        while self._removals and self._removals[0].start_frame - self._removed_long_ago < oldest:
            removal = self._removals.popleft()
            self._removed_long_ago += removal.stop_frame - removal.start_frame
        self._output.forget_before(oldest)
        self._input.forget_before(oldest + self._removed_long_ago)

    def worst_first(self) -> list[Excerpt]:
        """To be called once the stream has ended."""
        repairs = sorted(self._worst, key=severity, reverse=True)
        excerpts = [self._worst[repair] or self._cut(repair) for repair in repairs]
        return [excerpt for excerpt in excerpts if excerpt.before.samples.size and excerpt.after.samples.size]

    def _output_frame(self, frame: int) -> int:
        removed = sum(max(min(frame, gap.stop_frame) - gap.start_frame, 0) for gap in self._removals)
        return frame - self._removed_long_ago - removed

    def _cut(self, repair: Repair) -> Excerpt:
        channel = repair.channels[0] if repair.channels else 0
        shown_from = max(repair.start_frame, repair.stop_frame - _LONGEST_GAP_CONTEXTS * self._context)
        start = max(shown_from - self._context, self._input.start)
        marks = [start, repair.start_frame, repair.stop_frame, repair.stop_frame + self._context]
        before = self._clip(self._input, marks, channel)
        after = self._clip(self._output, [self._output_frame(mark) for mark in marks], channel)
        return Excerpt(repair, channel, start, before, after)

    def _clip(self, stream: _Recent, marks: list[int], channel: int) -> Clip:
        start, gap_start, gap_stop, stop = (max(mark, marks[0], stream.start) for mark in marks)
        samples = self._format.to_float(stream.read(start, stop, channel))
        return Clip(samples, slice(gap_start - start, gap_stop - start))
