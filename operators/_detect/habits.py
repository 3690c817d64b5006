"""Silences that a recording makes on purpose: gates, rests and keyed tones."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.fft import rfft
from numpy.lib.stride_tricks import sliding_window_view

from burstmend.operators._samples import Floats, Samples

from .levels import cell_energies, has_dead_zone
from .prediction import ORDER
from .scene import Criteria, flat_runs, rms

_PAUSE_MS = 80  # a longer silence is more often meant than not
REST_MS = 25  # a shorter one is hardly ever


class _Silence(NamedTuple):
    start: int
    frames: int
    closing: float  # the level before it
    opening: float  # and after it
    soft: bool  # the sound dies away into it, or grows out of it


class Habits:
    """Compares the flat run `x[start:stop]` with the others of the last few seconds."""

    def __init__(self, x: Samples, start: int, stop: int, settings: Criteria) -> None:
        self._settings, self._x = settings, x[start - settings.memory :]
        self._start, self._stop = settings.memory, settings.memory + stop - start
        self._is_unfinished = stop == len(x)
        starts, stops = (ORDER + edges for edges in flat_runs(self._x[ORDER:-ORDER], min(stop - start, 32)))
        others = (starts != self._start) & (self._x[starts] == x[start])
        self._starts, self._stops = starts[others], stops[others]

    def is_looped(self) -> bool:
        """Another run is entered or left through the very same samples, as in a loop or a sampler."""
        x, offsets = self._x, np.arange(ORDER)
        entry = x[self._start - ORDER : self._start]
        enters = (x[self._starts[:, None] - ORDER + offsets] == entry).all(axis=1)
        if self._is_unfinished:
            return bool(enters.any())
        leaves = (x[self._stops[:, None] + offsets] == x[self._stop : self._stop + ORDER]).all(axis=1)
        if not (enters | leaves).any():
            return False
        # A test tone passes through the same samples all the time, so there the whole run has to match.
        past = sliding_window_view(x[self._start - self._settings.context : self._start - 1], ORDER)
        is_tone = (past == entry).all(axis=1).any()
        as_long = abs(self._stops - self._starts - (self._stop - self._start)) <= 2
        return bool(not is_tone or (enters & leaves & as_long).any())

    def falls_silent(self) -> bool:
        """Some other silence is plainly meant."""
        return any(other.soft or other.frames > self._settings.frames(_PAUSE_MS) for other in self._others)

    def is_meant_silence(self) -> bool:
        if has_dead_zone(self._x[self._start - self._settings.frames(500) :]):
            return True
        this = self._silence(self._start, self._stop)
        is_attack = this.opening > 200 * this.closing
        return is_attack or (not self._interrupts(this) and (self._is_rest(this) or self._is_gated(this)))

    @cached_property
    def _levels(self) -> Floats:
        """Of each 10 ms that is not silent."""
        x, edge = self._x, self._settings.frames(10)
        levels = np.sqrt(cell_energies(x[None, len(x) % edge :], edge) / edge)
        return levels[levels > 1.001 * abs(x[self._start])]

    def _interrupts(self, this: _Silence) -> bool:
        """A sound at full strength breaks off and goes on unchanged, however often that has happened."""
        # At these lengths a rest has to show more than a like one nearby, and what it shows stands.
        is_short_rest = self._settings.frames(REST_MS) <= this.frames <= self._settings.frames(_PAUSE_MS)
        if self._is_unfinished or this.soft or is_short_rest or not len(self._levels):
            return False
        weaker, stronger = sorted((this.closing, this.opening))
        # A gate shuts near the lowest level that it lets through; a steady sound has no lower ones.
        low, typical, high = np.percentile(self._levels, [2, 50, 100])
        is_strong = weaker > max(3 * low, high / 12) or weaker > max(0.7 * typical, high / 3)
        if stronger > 3 * weaker or not is_strong:
            return False
        frames = self._settings.context
        sides = self._x[self._start - frames : self._start], self._x[self._stop : self._stop + frames]
        if len(sides[1]) < frames:
            return False
        before, after = (abs(rfft((side - side.mean()) * np.hanning(frames))) for side in sides)
        return bool(np.corrcoef(before, after)[0, 1] > 0.6)  # the same partials, which noise has not

    @cached_property
    def _others(self) -> list[_Silence]:
        """The nearest that are long enough to be heard as silence."""
        audible = (self._stops - self._starts >= self._settings.frames(2)).nonzero()[0]
        nearest = audible[np.argsort(abs(self._starts[audible] - self._start))[:16]]
        return [self._silence(self._starts[i], self._stops[i]) for i in nearest]

    def _silence(self, start: int, stop: int) -> _Silence:
        x, edge = self._x, self._settings.frames(10)
        closing, opening = rms(x[max(start - edge, 0) : start]), rms(x[stop : stop + edge])
        soft = rms(x[start - 8 : start]) < closing / 15 or rms(x[stop : stop + 8]) < opening / 15
        return _Silence(start, stop - start, closing, opening, soft)

    def _is_rest(self, this: _Silence) -> bool:
        """Another silence of like length is plainly meant, or the two make a rhythm."""
        frames = self._settings.frames
        if self._is_unfinished:  # it may grow to any length
            return self.falls_silent()
        if this.frames < frames(REST_MS):
            return False
        return any(
            other.soft
            or this.frames > frames(_PAUSE_MS)
            or (this.opening > 3 * this.closing and other.opening > 3 * other.closing)
            for other in self._others
            if 0.7 < other.frames / this.frames < 1.4
        )

    def _is_gated(self, this: _Silence) -> bool:
        """The silence follows one of the quietest moments, and so do the others."""
        frames, x = self._settings.frames, self._x
        pause, levels = frames(_PAUSE_MS), self._levels
        if not len(levels) or this.closing > levels.max() / 2:
            return False
        if this.closing < levels.max() / 10 and this.frames > pause:
            return True
        # Dropouts strike at any level.
        louder = [other for other in self._others if min(other.closing, other.opening) > 3 * this.closing]
        alike = [o for o in self._others if max(o.closing, o.opening) > this.closing / 3 and o not in louder]
        quieter = np.mean(levels < this.closing / 1.5)  # a gate would have shut on these
        if any(other.frames > pause or np.isnan(x[other.start - 1]) for other in alike):
            return len(alike) >= len(louder) and bool(quieter < 0.3)
        recent = sum(abs(other.start - this.start) < frames(1000) for other in alike)
        return bool(recent >= 2 and not louder and quieter < 0.1 and this.closing < levels.max() / 20)


def is_keyed_tone(sides: list[Floats], silent_frames: int, settings: Criteria) -> bool:
    """Beeps, dial tones and Morse code: pure tones with rests that are, or may become, audible."""
    if len(sides) == 2 and silent_frames < settings.frames(REST_MS):
        return False
    powers = [np.sort(abs(rfft(side * np.blackman(len(side)))) ** 2) for side in sides]
    return all(power[:-14].sum() < 1e-5 * power.sum() for power in powers)


def changes_note(sides: list[Floats]) -> bool:
    """Each side is as steady as only an oscillator is, and at a pitch of its own."""
    if len(sides) < 2:
        return False
    for side in sides:
        halves = np.array_split(side, 2)
        if not all(abs(f(halves[0]) - f(halves[1])) < 0.004 * np.ptp(side) for f in (np.min, np.max)):
            return False
    misfits = [_misfits(side) for side in sides]
    return all(
        own.min() < 0.03 and other[own < own.min() + 0.01].mean() > 0.15
        for own, other in (misfits, misfits[::-1])
    )


def _misfits(side: Floats) -> Floats:
    """For each long lag, the share of the energy by which the side differs from itself that much earlier."""
    half = len(side) // 2
    side = side - side.mean()
    products = np.correlate(side[: -half // 3], side[-half:], "valid")
    total = np.append(0, np.cumsum(side**2))
    energies = total[half : half + len(products)] - total[: len(products)] + total[-1] - total[-half - 1]
    return 1 - 2 * products / energies
