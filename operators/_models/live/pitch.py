"""The pitch at the end of a stretch of sound, and the last cycle as something to play on."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from burstmend.operators._dsp.kernels import burg
from burstmend.operators._samples import Floats

from .kernels import self_similarity
from .spectrum import Ringing

_SHORTEST_PERIOD_S, _LONGEST_PERIOD_S = 0.00225, 0.02
_SEARCH_S, _REFINE_S, _LEAST_SEARCH_S = 0.01, 0.006, 0.005
_LONG_PERIOD_PENALTY = 0.2  # every multiple of the period correlates as well as the period does
_TRACT_S, _TRACT_ORDER_S, _TRACT_DAMPING_HZ = 0.024, 0.00063, 15.0
_LOW_BAND_HZ = 300.0

LEAST_PAST_S = 0.05
LEAST_SIDE_S = 2 * _SHORTEST_PERIOD_S + _SEARCH_S


class Pitch(NamedTuple):
    period: float  # frames
    similarity: float  # 1 if the signal repeats exactly


def _best_period(signal: Floats, frames: int, least: int, most: int, penalty: float) -> Pitch:
    most = min(most, len(signal) - frames - 1)
    least = min(least, most)
    similarity = self_similarity(signal, frames, least - 1, most + 1)
    best = int(np.argmax(similarity[1:-1] - penalty * np.arange(most + 1 - least)))
    before, peak, after = similarity[best : best + 3].tolist()
    offset = 0.5 * (before - after) / min(before - 2 * peak + after, -1e-12)
    return Pitch(least + best + min(max(offset, -0.5), 0.5), peak)


def find_pitch(signal: Floats, rate: float) -> Pitch:
    """`signal` must last `LEAST_SIDE_S` or more."""
    longest = round(_LONGEST_PERIOD_S * rate)
    frames = min(round(_SEARCH_S * rate), max(len(signal) - longest, round(_LEAST_SEARCH_S * rate)))
    return _best_period(
        signal, frames, round(_SHORTEST_PERIOD_S * rate), longest, _LONG_PERIOD_PENALTY / longest
    )


def follow_pitch(signal: Floats, rate: float, period: float, tolerance: float) -> Pitch:
    """The latest period within a share `tolerance` of a known one."""
    least, most = int(period * (1 - tolerance)), int(period * (1 + tolerance)) + 1
    return _best_period(signal, round(_REFINE_S * rate), least, most, 0.0)


class Cycle:
    """The last period of the excitation, in a low and a high band, and the vocal tract that it drives."""

    def __init__(self, past: Floats, rate: float, period: float) -> None:
        recent, order = past[-round(_TRACT_S * rate) :], round(_TRACT_ORDER_S * rate)
        model, _ = burg(recent, np.arange(1, len(recent) + 1) / len(recent), order)
        model *= np.exp(-np.pi * _TRACT_DAMPING_HZ / rate * np.arange(order + 1))
        self.tract, frames = Ringing(model, past), round(period)
        excitation = np.convolve(past[-frames - order :], model, "valid")
        self.rms = float(np.sqrt(excitation @ excitation / frames))
        # Oversampled, so that reading between the entries is accurate.
        self._size = 8 << frames.bit_length()
        self._harmonics = fft.rfft(excitation) * (self._size / frames)
        self._harmonics[0], self._pitch_hz = 0, rate / frames

    def read(self, cycles: Floats) -> Floats:
        """The rows (low, high) of the excitation at each phase."""
        return self._look_up(self._bands, cycles)

    def play(self, cycles: Floats) -> Floats:
        """The next samples, with nothing changed but the phase."""
        return self.tract(self._look_up(self._whole, cycles))

    @cached_property
    def _whole(self) -> Floats:
        return fft.irfft(self._harmonics, self._size)

    @cached_property
    def _bands(self) -> Floats:
        hertz = np.arange(len(self._harmonics)) * self._pitch_hz
        low = self._harmonics / (1 + (hertz / _LOW_BAND_HZ) ** 4)
        return fft.irfft(np.stack([low, self._harmonics - low]), self._size)

    def _look_up(self, table: Floats, cycles: Floats) -> Floats:
        places = cycles * self._size
        whole = places.astype(np.intp)
        before, after = (table.take(index % self._size, axis=-1) for index in (whole, whole + 1))
        return before + (places - whole) * (after - before)
