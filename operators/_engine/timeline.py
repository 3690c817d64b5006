"""The stretch of the stream that the engine holds, with the state of each sample."""

import math
import threading
from functools import cache

import numpy as np

from burstmend.operators._events import CAUSES, Gap
from burstmend.operators._models.contract import Fill, Window
from burstmend.operators._samples import Floats, Mask, SampleFormat, Samples

from .archive import Archive
from .origins import Origins

# A sample's state. From PENDING up, its value is unknown.
GOOD, BLENDED, MENDED, PENDING, LEFT, REMOVED = range(6)

# Four bytes, so that a note can be written as one integer.
_NOTE = np.dtype([("cause", np.uint8), ("model", np.uint8), ("guess", np.uint16)])
_DENSE_ARRAYS = ("samples", "state")
_SPARSE_ARRAYS = ("notes", "fills", "variance", "benefit")  # these mean nothing where the state is GOOD

_SEARCH_FRAMES = 4096

# A model may recall frames on another thread while the stream's own thread moves them.
_moving_frames = threading.Lock()


@cache
def _note(cause: int = 0, model: int = 0, guess: bool = False) -> np.uint32:
    return np.array((cause, model, guess), _NOTE).view(np.uint32)[()]


def finite(values: Floats) -> Floats:
    """A model's values, with zeros in place of any that are not finite."""
    is_finite = np.isfinite(values)
    return values if np.count_nonzero(is_finite) == values.size else np.where(is_finite, values, 0)


class Timeline:
    """Frames `base` to `end` of the stream, kept in their own type so that good samples never change.

    `gains` turn each channel into the units that the model works in. `recall` reaches `recall_frames`
    further back than `base`.
    """

    def __init__(
        self, channels: int, sample_format: SampleFormat, gains: Floats | None, recall_frames: int = 0
    ) -> None:
        self.channels = channels
        self.format = sample_format
        self.gains = gains
        self.base = self.end = 0
        self.touched_until = 0  # every sample from here on is GOOD, which spares clean audio all mask work
        self.samples: Samples = np.empty((0, channels), sample_format.dtype)
        self.state = np.empty((0, channels), np.uint8)
        self.notes = np.empty((0, channels), _NOTE)
        # Of mended samples, in the model's units. Later repairs build on the fills before their rounding.
        self.fills = np.empty((0, channels))
        self.variance = np.empty((0, channels))
        self.benefit = np.empty((0, channels))  # the expected squared error of silence, less that of the fill
        self.model_names = ["none"]
        self.origins = Origins()
        self._archive = Archive(recall_frames, channels, sample_format.dtype) if recall_frames else None
        self._pending_from = math.inf  # no sample before this frame is PENDING

    def at(self, start: int, stop: int) -> slice:
        return slice(start - self.base, stop - self.base)

    def reserve(self, frames: int) -> None:
        """Allocate now, and touch every page, so that no audio callback has to."""
        self._make_room(frames, self.base)
        for name in _DENSE_ARRAYS + _SPARSE_ARRAYS:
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
        if start >= stop:
            return
        frames = self.at(start, stop)
        notes = self.notes[frames].view(np.uint32)
        if where is True and start >= self.touched_until:
            self.state[frames] = state
            notes.fill(_note(cause))
        else:
            fresh = (self.state[frames] == GOOD) & where
            np.putmask(self.state[frames], fresh, state)
            np.putmask(notes, fresh, _note(cause))
        self.touched_until = max(self.touched_until, stop)
        if state == PENDING:
            self._pending_from = min(self._pending_from, start)

    def mark_gap(self, gap: Gap, not_before: int, state: int) -> None:
        """Mark the part of a gap that is held."""
        start = max(gap.start_frame, not_before)
        stop = min(gap.stop_frame, self.end)
        if start >= stop:
            return
        where: Mask | bool = True
        if gap.channels is not None:
            where = np.zeros(self.channels, bool)
            where[list(gap.channels)] = True
        self.mark(start, stop, where, state, CAUSES.index(gap.cause))
        self.origins.note_gap(gap, start)

    def first_pending(self) -> float:
        """The first frame with a sample that waits to be filled, or infinity."""
        while self._pending_from < self.touched_until:
            start = int(self._pending_from)
            stop = min(start + _SEARCH_FRAMES, self.touched_until)
            place = self.state[self.at(start, stop)].tobytes().find(PENDING)
            if place >= 0:
                self._pending_from = start + place // self.channels
                return self._pending_from
            self._pending_from = stop
        self._pending_from = math.inf
        return math.inf

    def window(self, start: int, stop: int, target: tuple[int, int]) -> Window:
        frames = self.at(start, stop)
        samples = self.format.to_float(self.samples[frames])
        lost = self.state[frames] >= PENDING
        mended = self.state[frames] == MENDED
        np.putmask(samples, lost, 0)
        if self.gains is not None:
            samples *= self.gains
        np.putmask(samples, mended, self.fills[frames])
        return Window(samples, lost, mended, slice(target[0] - start, target[1] - start), start)

    def recall(self, reach: range, start: int, stop: int) -> tuple[Floats, Mask]:
        """The good samples of these frames, and a mask of the others. All outside `reach` are flawed."""
        stored = np.zeros((stop - start, self.channels), self.format.dtype)
        flawed = np.ones(stored.shape, bool)
        first = max(start, reach.start, 0)
        last = max(min(stop, reach.stop), first)
        with _moving_frames:
            held_from = min(max(self.base, first), last)
            if self._archive:
                old = slice(first - start, held_from - start)
                self._archive.read(first, stored[old], flawed[old])
            held = slice(held_from - start, last - start)
            stored[held] = self.samples[self.at(held_from, last)]
            flawed[held] = self.state[self.at(held_from, last)] != GOOD
        samples = self.format.to_float(stored)
        np.putmask(samples, flawed, 0)
        return samples if self.gains is None else samples * self.gains, flawed

    def mend(self, start: int, stop: int, fill: Fill) -> None:
        """Put a fill in place of the pending samples of these frames."""
        frames = self.at(start, stop)
        where = self.state[frames] == PENDING
        values = finite(fill.values)
        self._overwrite(frames, where, values)
        with np.errstate(over="ignore", invalid="ignore"):
            benefit = np.square(values) if fill.power is None else fill.power - fill.variance
        np.putmask(self.state[frames], where, MENDED)
        np.putmask(self.fills[frames], where, values)
        np.putmask(self.variance[frames], where, fill.variance)
        np.putmask(self.benefit[frames], where, benefit)
        if fill.model not in self.model_names:
            self.model_names.append(fill.model)
        notes = self.notes[frames].view(np.uint32)
        np.putmask(notes, where, notes | _note(0, self.model_names.index(fill.model), bool(fill.guess)))
        if fill.source_frame is not None:
            self.origins.note_copy(start, stop, int(fill.source_frame))

    def blend(self, start: int, stop: int, where: Mask, values: Floats) -> None:
        """Put a cross-fade in place of good samples, in the channels where it follows a repair."""
        frames = self.at(start, stop)
        before = self.state[frames.start - 1]
        where = where & (self.state[frames] == GOOD) & ((before == MENDED) | (before == BLENDED))
        self._overwrite(frames, where, finite(values))
        np.putmask(self.state[frames], where, BLENDED)
        self.touched_until = max(self.touched_until, stop)

    def change_format(self, sample_format: SampleFormat) -> None:
        def converted(samples: Samples, frames: int) -> Samples:
            result = np.zeros(samples.shape, sample_format.dtype)
            result[:frames] = sample_format.from_float(np.nan_to_num(self.format.to_float(samples[:frames])))
            return result

        self.samples = converted(self.samples, self.end - self.base)
        if self._archive:
            self._archive.samples = converted(self._archive.samples, self.base)
        self.format = sample_format

    def _overwrite(self, frames: slice, where: Mask, values: Floats) -> None:
        stored = values if self.gains is None else values / self.gains
        np.putmask(self.samples[frames], where, self.format.from_float(stored))

    def _make_room(self, added_frames: int, keep_from: int) -> None:
        kept = self.at(keep_from, self.end)
        touched = self.at(keep_from, max(self.touched_until, keep_from))
        # Twice the need, so that frames are moved a bounded number of times.
        capacity = 2 * (self.end - keep_from + added_frames)
        with _moving_frames:
            if self._archive:
                dropped = self.at(self.base, keep_from)
                flawed = self.state[dropped] != GOOD if self.base < self.touched_until else None
                self._archive.add(self.base, self.samples[dropped], flawed)
            for name in _DENSE_ARRAYS + _SPARSE_ARRAYS:
                old = getattr(self, name)
                frames = kept if name in _DENSE_ARRAYS else touched
                new = old if 3 * capacity <= 4 * len(old) else np.zeros((capacity, self.channels), old.dtype)
                new[: frames.stop - frames.start] = old[frames]
                setattr(self, name, new)
            self.base = keep_from
