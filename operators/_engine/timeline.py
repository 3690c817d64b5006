"""The stretch of the stream that the engine holds, with the state of each sample."""

import numpy as np

from burstmend.operators._events import CAUSES, Gap
from burstmend.operators._models.contract import Window
from burstmend.operators._samples import Floats, Mask, SampleFormat, Samples

# A sample's state. From PENDING up, its value is unknown.
GOOD, BLENDED, MENDED, PENDING, LEFT, REMOVED = range(6)

# Four bytes, so that a note can be written as one integer.
_NOTE = np.dtype([("cause", np.uint8), ("model", np.uint8), ("guess", np.uint16)])
_ARRAYS = ("samples", "state", "notes", "fills", "variance")


class Timeline:
    """Frames `base` to `end` of the stream, kept in their own type so that good samples never change.

    `gains` turn each channel into the units that the model works in.
    """

    def __init__(self, channels: int, sample_format: SampleFormat, gains: Floats | None) -> None:
        self.format, self.gains = sample_format, gains
        self.base = self.end = 0
        self.touched_until = 0  # every sample from here on is GOOD, which spares clean audio all mask work
        self.samples: Samples = np.empty((0, channels), sample_format.dtype)
        self.state = np.empty((0, channels), np.uint8)
        self.notes = np.empty((0, channels), _NOTE)
        # Of mended samples, in the model's units. Later repairs build on the fills before their rounding.
        self.fills, self.variance = np.empty((2, 0, channels))
        self.model_names = ["none"]

    def at(self, start: int, stop: int) -> slice:
        return slice(start - self.base, stop - self.base)

    def reserve(self, frames: int) -> None:
        """Allocate now, and touch every page, so that no audio callback has to."""
        self._make_room(frames, self.base)
        for name in _ARRAYS:
            getattr(self, name).fill(0)

    def append(self, block: Samples, keep_from: int) -> None:
        if self.end - self.base + len(block) > len(self.samples):
            self._make_room(len(block), max(keep_from, self.base))
        added = self.at(self.end, self.end + len(block))
        self.samples[added] = block
        self.state[added] = GOOD
        self.end += len(block)

    def mark(self, start: int, stop: int, where: Mask | bool, state: int, cause: int) -> None:
        """Samples that are not GOOD keep their first mark."""
        frames = self.at(start, stop)
        fresh = (self.state[frames] == GOOD) & where
        np.putmask(self.state[frames], fresh, state)
        np.putmask(self.notes[frames].view(np.uint32), fresh, np.array((cause, 0, 0), _NOTE).view(np.uint32))
        self.touched_until = max(self.touched_until, stop)

    def mark_gap(self, gap: Gap, not_before: int, state: int) -> int | None:
        """Mark the part of a gap that is held; returns that part's first frame, if there is one."""
        start, stop = max(gap.start_frame, not_before), min(gap.stop_frame, self.end)
        if start >= stop:
            return None
        where = np.zeros(self.samples.shape[1], bool)
        where[slice(None) if gap.channels is None else list(gap.channels)] = True
        self.mark(start, stop, where, state, CAUSES.index(gap.cause))
        return start

    def window(self, start: int, stop: int, target: tuple[int, int]) -> Window:
        frames = self.at(start, stop)
        samples, state = self.format.to_float(self.samples[frames]), self.state[frames]
        lost, mended = state >= PENDING, state == MENDED
        np.putmask(samples, lost, 0)
        if self.gains is not None:
            samples *= self.gains
        np.putmask(samples, mended, self.fills[frames])
        return Window(samples, lost, mended, slice(target[0] - start, target[1] - start), start)

    def note_model(self, start: int, stop: int, where: Mask, model: str, guess: bool) -> None:
        if model not in self.model_names:
            self.model_names.append(model)
        note = np.array((0, self.model_names.index(model), guess), _NOTE).view(np.uint32)
        self.notes[self.at(start, stop)].view(np.uint32)[where] |= note

    def mend(self, start: int, stop: int, where: Mask, values: Floats, variance: Floats) -> None:
        frames = self.at(start, stop)
        np.putmask(self.state[frames], where, MENDED)
        np.putmask(self.fills[frames], where, self.overwrite(start, stop, where, values))
        np.putmask(self.variance[frames], where, variance)

    def overwrite(self, start: int, stop: int, where: Mask, values: Floats) -> Floats:
        """Store a model's values as they will be heard. Nothing that is not finite gets past here."""
        values = np.where(np.isfinite(values), values, 0)
        stored = values if self.gains is None else values / self.gains
        self.samples[self.at(start, stop)][where] = self.format.from_float(stored[where])
        return values

    def change_format(self, sample_format: SampleFormat) -> None:
        held = self.at(self.base, self.end)
        values = np.nan_to_num(self.format.to_float(self.samples[held]))
        self.format, self.samples = sample_format, np.empty(self.samples.shape, sample_format.dtype)
        self.samples[held] = sample_format.from_float(values)

    def _make_room(self, added_frames: int, keep_from: int) -> None:
        kept = self.at(keep_from, self.end)
        touched = self.at(keep_from, max(self.touched_until, keep_from))
        # Twice the need, so that frames are moved a bounded number of times.
        capacity = 2 * (self.end - keep_from + added_frames)
        for name in _ARRAYS:
            old, frames = getattr(self, name), kept if name in ("samples", "state") else touched
            new = old if 3 * capacity <= 4 * len(old) else np.empty((capacity, old.shape[1]), old.dtype)
            new[: frames.stop - frames.start] = old[frames]
            setattr(self, name, new)
        self.base = keep_from
