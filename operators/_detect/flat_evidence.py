"""Whether a run of one value is a dropout, or something that sound does by itself."""

from functools import cached_property

import numpy as np

from burstmend.operators._events import Cause
from burstmend.operators._samples import Floats, Mask, Samples

from .habits import REST_MS, Habits, changes_note, is_keyed_tone
from .prediction import ORDER, Predictor, approaches
from .scene import Criteria, distinct, flat_runs, rms

_COUNTED_FRAMES = 24  # after these, a signal that has really stopped is no longer a surprise


class FlatRun:
    """`x[start:stop]` all hold one value. While the run is `unfinished`, only its past is looked at."""

    def __init__(
        self, x: Samples, start: int, stop: int, settings: Criteria, *, unfinished: bool = False
    ) -> None:
        self.start, self.stop, self.value = start, stop, float(x[start])
        self.cause: Cause = "zeros" if settings.is_zero(self.value) else "held"
        self._x = x[:stop] if unfinished else x
        self._settings, self._length = settings, stop - start
        self._sides = approaches(x, start, stop, settings.context)[: 1 if unfinished else 2]

    def is_dropout(self) -> bool:
        if self._is_clipping() or self._is_stepped():
            return False
        if self._is_faint() or not self._is_unlikely() or self._fades():
            return False
        if changes_note(self._sides) or is_keyed_tone(self._sides, self._length, self._settings):
            return False
        return not (self._habits.is_looped() or (self._is_silent and self._habits.is_meant_silence()))

    def begins_with_good_sample(self) -> bool:
        """True if the signal itself reached the value that is held, rather than jumping to it."""
        if self.cause == "zeros":
            return False
        errors = abs(self._predictor.errors(self._sides[0], np.array([self.value])))
        return not errors[-1] > 4 * max(np.fmax.reduce(errors[:-1]), self.step)

    @cached_property
    def _predictor(self) -> Predictor:
        return Predictor(self._sides)

    @cached_property
    def _habits(self) -> Habits:
        return Habits(self._x, self.start, self.stop, self._settings)

    @cached_property
    def _is_silent(self) -> bool:
        """Silence may sit on a small offset."""
        is_near_zero = abs(self.value) < 0.003 * max(rms(side) for side in self._sides)
        return self.cause == "zeros" or (is_near_zero and self._length > 64)

    @cached_property
    def step(self) -> float:
        """The resolution at the run's value, as the data show it: formats do not tell what came before."""
        values = distinct(np.concatenate(self._sides)) - self.value
        below, above = -values[values < 0][::-1], values[values > 0]
        if len(below) and len(above):
            step = min(below[0], above[0])
        else:
            step = np.diff(np.concatenate([[0], below[:8], above[:8]])).min(initial=np.inf)
        # A tone in step with the sample clock visits few values, however fine the grid.
        error = max(rms(self._predictor.errors(side)) for side in self._sides)
        return float(min(step, max(10 * error, 1e-3 * step)))

    def _surprise(self, side: Floats) -> float:
        """Minus the log probability of the run after this side, with heavy-tailed prediction errors."""
        errors = self._predictor.errors(
            side[-2 * ORDER :], np.full(min(self._length, _COUNTED_FRAMES), self.value)
        )
        spread = max(1.4 * np.sort(abs(errors[:ORDER]))[ORDER // 2], 0.4 * self.step)
        nats = np.log(spread / self.step / 0.375) + 2.5 * np.log1p((errors[ORDER:] / spread) ** 2 / 4)
        if self.cause == "held":
            nats[0] -= np.log(spread / self.step / 0.375)  # the first sample could have had any value
        return float(np.maximum(nats - 1, 0).sum())  # one nat a sample allows for a wrong model

    def _is_unlikely(self) -> bool:
        nats = np.array([self._surprise(side) for side in self._sides])
        # A longer run has more samples to gather chance evidence from, and one side alone is less sure.
        needed = (11 + 0.7 * min(self._length, _COUNTED_FRAMES)) * self._settings.strictness
        if len(nats) == 1:
            return bool(nats[0] >= 1.3 * needed)
        if self._length > _COUNTED_FRAMES and self._breaks:
            # In coarse formats every tie is likely, and it is their number that tells.
            for i, side in enumerate(self._sides):
                starts, stops = flat_runs(side[-256:], 2)
                nats[i] += 10 * max(0, np.log(self._length / (2 * (stops - starts).max(initial=2))))
        return bool(nats.mean() >= needed and nats.min() >= needed / 4)

    @cached_property
    def _breaks(self) -> bool:
        """One edge of the run is harder to predict than anything near it."""
        for side in self._sides:
            errors = abs(self._predictor.errors(side[-256:], np.full(4, self.value)))
            if errors[-4:].max() > 1.5 * self._settings.strictness * np.fmax.reduce(errors[:-4]):
                return True
        return False

    def _is_faint(self) -> bool:
        """A side barely leaves the run, or a signal only a few steps tall meets it without a break."""
        if min(abs(side[-2 * ORDER :] - self.value).max() for side in self._sides) < 3.5 * self.step:
            return True
        height = max(np.fmax.reduce(side) - np.fmin.reduce(side) for side in self._sides)
        return height <= 200 * self.step and not self._breaks

    def _is_clipping(self) -> bool:
        """The run is the extreme of its surroundings, and the signal meets it at its usual pace."""
        reach = 2 * self._settings.context
        around = self._x[self.start - reach : self.stop + reach]
        low, high = np.fmin.reduce(around), np.fmax.reduce(around)
        sign = 1 if high - self.value < self.value - low else -1
        headroom = min(high - self.value, self.value - low) / (high - low)
        if headroom > 0.1:
            return False
        tolerance = 0.01 * (high - low)
        for side in self._sides:
            if not -tolerance <= sign * (self.value - side[-1]) <= 3 * np.fmax.reduce(abs(np.diff(side))):
                return False
        # Clipping that was faded or filtered afterwards is not quite the extreme, but has its like nearby.
        levels = abs(around[flat_runs(around, 3)[0]])
        return bool(headroom < 0.003 or np.count_nonzero(abs(levels - abs(self.value)) < 4 * tolerance) > 1)

    def _is_stepped(self) -> bool:
        """The signal consists of runs like this one, as square waves and pulse trains do."""
        if self._length < 64:  # the treads of a staircase may carry a little dither
            moves = np.sort(abs(np.diff([side[-64:] for side in self._sides])))
            if (moves[:, 48] < 0.02 * moves[:, -2]).all():
                return True
        reach = min(max(4 * self._length, 256), self._settings.frames(100))
        for side in approaches(self._x, self.start, self.stop, reach)[: len(self._sides)]:
            starts, stops = flat_runs(side, max(3, min(self._length // 4, 64)))
            if (stops - starts).sum() + np.count_nonzero(np.isnan(side)) < 0.4 * reach:
                return False
        return True

    def _fades(self) -> bool:
        """The signal dwindles toward the run on both sides, or toward silence on one."""
        faded = [side for side in self._sides if self._lulls(side, 1)[-1]]
        if len(faded) == len(self._sides) or not (faded and self._is_silent):
            return len(faded) == len(self._sides)
        frames = self._settings.frames
        if self._length > frames(REST_MS) or self._habits.falls_silent():
            return True
        # Brass and low voices have a lull in every period, and a short dropout may begin in one.
        return not self._lulls(faded[0], 1.5)[-frames(15) : -frames(2)].any()

    def _lulls(self, side: Floats, tolerance: float) -> Mask:
        """Where the size and the pace of the signal are far below those of its last 5 ms."""
        values, lull = np.append(side - self.value, 0), np.ones(len(side), bool)
        for series, frames, share in ((values[:-1], 4, 0.1), (np.diff(values), 6, 0.2)):
            power = np.convolve(series**2, np.ones(frames) / frames)[: len(side)]
            lull &= power < (share * tolerance * rms(series[-self._settings.frames(5) :])) ** 2
        return lull
