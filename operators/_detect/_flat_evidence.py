"""Whether a run of one value is a dropout, or something that sound does by itself."""

from functools import cached_property

import numpy as np

from .._samples import Floats, Samples
from ._prediction import ORDER, Predictor, approaches
from ._scene import Settings, flat_runs, rms
from ._levels import cell_energies, has_dead_zone

_NEEDED_NATS = 18.0
_COUNTED_FRAMES = 16  # after these, a signal that has really stopped is no longer a surprise


class FlatRun:
    """`x[start:stop]` all hold one value. While the run is `unfinished`, only its past is looked at."""

    def __init__(
        self, x: Samples, start: int, stop: int, settings: Settings, *, unfinished: bool = False
    ) -> None:
        self.start, self.stop, self.value = start, stop, float(x[start])
        self._x = x[:stop] if unfinished else x
        self._settings, self._length = settings, stop - start
        self._sides = approaches(x, start, stop, settings.context)[: 1 if unfinished else 2]

    def is_dropout(self) -> bool:
        if self._is_clipping() or self._is_stepped():
            return False
        nats = [self._surprise(side) for side in self._sides]
        needed = _NEEDED_NATS * self._settings.strictness
        if not (np.mean(nats) >= needed and min(nats) >= needed / 2):
            return False
        return not (self._fades() or self._recurs() or self._is_gated() or self._is_keyed_tone())

    def jumps_in(self) -> bool:
        """True if even the run's first sample does not belong to the signal."""
        errors = abs(self._predictor.errors(self._sides[0], np.array([self.value])))
        return bool(errors[-1] > 4 * max(np.fmax.reduce(errors[:-1]), self.step))

    @cached_property
    def _predictor(self) -> Predictor:
        return Predictor(self._sides)

    @cached_property
    def step(self) -> float:
        """The resolution at the run's value, as the data show it: formats do not tell what came before."""
        values = np.unique(np.concatenate(self._sides)) - self.value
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
        if not self._settings.is_zero(self.value):
            nats[0] -= np.log(spread / self.step / 0.375)  # the first sample could have had any value
        return float(np.maximum(nats - 1, 0).sum())  # one nat a sample allows for a wrong model

    def _is_clipping(self) -> bool:
        """The run is the extreme of its surroundings, and the signal meets it at its usual pace."""
        reach = 2 * self._settings.context
        around = self._x[self.start - reach : self.stop + reach]
        low, high = np.fmin.reduce(around), np.fmax.reduce(around)
        sign = 1 if high - self.value < self.value - low else -1
        tolerance = 0.01 * (high - low)
        if min(high - self.value, self.value - low) > tolerance:
            return False
        for side in self._sides:
            if not -tolerance <= sign * (self.value - side[-1]) <= 3 * np.fmax.reduce(abs(np.diff(side))):
                return False
        return True

    def _is_stepped(self) -> bool:
        """The signal consists of runs like this one, as square waves and pulse trains do."""
        reach = min(max(4 * self._length, 256), self._settings.frames(100))
        for side in approaches(self._x, self.start, self.stop, reach)[: len(self._sides)]:
            starts, stops = flat_runs(side, max(3, min(self._length // 4, 64)))
            if (stops - starts).sum() < 0.4 * np.count_nonzero(side == side):
                return False
        return True

    def _fades(self) -> bool:
        """The signal dwindles toward the run: to silence on either side, or to any level on both."""
        faded = []
        for side in self._sides:
            recent = np.append(side[-self._settings.frames(5) :] - self.value, 0)
            moves = np.diff(recent)
            faded.append(rms(recent[-5:-1]) < 0.1 * rms(recent) and rms(moves[-6:]) < 0.2 * rms(moves))
        return any(faded) if self._settings.is_zero(self.value) else all(faded)

    def _recurs(self) -> bool:
        """Another run is entered or left through the very same samples, as in a loop or a sampler."""
        x, first = self._x, self.start - self._settings.frames(2000)
        starts, stops = (first + ORDER + edges for edges in flat_runs(x[first + ORDER : -ORDER], 4))
        others = (starts != self.start) & (x[starts] == self.value)
        offsets = np.arange(ORDER)
        edges = [x[starts[others, None] - ORDER + offsets], x[stops[others, None] + ORDER - 1 - offsets]]
        return any(
            (edge == side[-ORDER:]).all(axis=1).any() for edge, side in zip(edges, self._sides, strict=False)
        )

    def _is_gated(self) -> bool:
        """The run follows a quiet moment, and so do other silences nearby."""
        frames = self._settings.frames
        if not self._settings.is_zero(self.value):
            return False
        start, edge = frames(2000), frames(10)
        x = self._x[self.start - start :]
        if has_dead_zone(x):
            return True
        closing = rms(self._sides[0][-edge:])
        quiet = closing / np.sqrt(np.fmax.reduce(cell_energies(x[None, len(x) % edge :], edge)[0]) / edge)
        if quiet > 0.3:
            return False
        if quiet < 0.1 and self._length > frames(80):
            return True
        alike = louder = 0
        for a, b in zip(*flat_runs(x, frames(2)), strict=True):
            if a == start or not self._settings.is_zero(x[a]):
                continue
            low, high = sorted([rms(x[max(a - edge, 0) : a]), rms(x[b : b + edge])])
            if low > 4 * closing:
                louder += 1  # dropouts strike at any level
            elif high > closing / 4:
                alike += 2 if b - a > frames(80) or np.isnan(x[a - 1]) else 1
        return alike >= 2 and alike > 2 * louder

    def _is_keyed_tone(self) -> bool:
        """Beeps, dial tones and Morse code: pure tones with audible rests."""
        if self._length < self._settings.frames(25):
            return False
        for side in self._sides:
            power = np.sort(abs(np.fft.rfft(side * np.blackman(len(side)))) ** 2)
            if not power[:-14].sum() < 1e-5 * power.sum():
                return False
        return True
