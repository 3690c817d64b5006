"""Autoregressive models of the sound around a gap. Signals are of about unit size."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft  # unlike numpy's, it keeps its plans

from burstmend.operators._dsp.kernels import burg_on_runs, extrapolate
from burstmend.operators._samples import Floats

from .kernels import fading_burg, power_with_next

_LEAST_POWER = 1e-30
_NOISE_FLOOR = 1e-11  # keeps a perfect tone's model well conditioned
_TIME_CONSTANTS = 3.0  # in the context
_LEAST_FRAMES_PER_ORDER = 3


class Spectrum(NamedTuple):
    model: Floats
    error: float  # the power of its prediction errors
    power: float  # and of the signal that it was fitted to


def fit_sides(past: Floats, future: Floats, order: int) -> Spectrum:
    """Burg's model of both sides of a gap, in which the samples nearest to it count most."""
    samples = np.concatenate([past, future], dtype=np.float32)
    reach = max(len(past), len(future)) + 1
    weights = 1 - np.abs(np.arange(-len(past), len(future), dtype=np.float32)) / np.float32(reach)
    runs = np.array([[0, len(past)], [len(past), len(samples)]])
    model, error = burg_on_runs(samples, weights, runs, min(order, reach), 1.0)
    power = float(weights @ np.square(samples)) / float(weights.sum())
    return Spectrum(model, max(error, _LEAST_POWER), max(power, _LEAST_POWER))


@lru_cache(maxsize=8)
def _fading(frames: int) -> tuple[Floats, Floats]:
    """A taper that hides where the context starts, and the root of each frame's weight."""
    progress = np.arange(1, frames + 1) / frames
    return np.sin(2 * np.pi * np.minimum(progress, 0.25)) ** 2, np.exp(_TIME_CONSTANTS / 2 * (progress - 1))


def first_lags(signal: Floats, count: int) -> Floats:
    """The start of the autocorrelation, from short transforms, which are cheaper than one long pair."""
    hop = fft.next_fast_len(count, real=True)
    whole, rest = divmod(len(signal), hop)
    rows = np.zeros((whole + 1, 2 * hop))
    rows[:whole, :hop], rows[whole, :rest] = signal[: whole * hop].reshape(-1, hop), signal[whole * hop :]
    return fft.irfft(power_with_next(fft.rfft(rows)), overwrite_x=True)[:count]


def fit_past(past: Floats, order: int) -> Spectrum:
    """Burg's model with weights that fade with age, at a fraction of the cost of `fit_sides`."""
    if len(past) < _LEAST_FRAMES_PER_ORDER * order:
        return fit_sides(past, past[:0], min(order, len(past) // _LEAST_FRAMES_PER_ORDER + 2))
    taper, root_weights = _fading(len(past))
    tapered, count = taper * past, order + 2
    lags = first_lags(tapered * root_weights, count) / root_weights[: -count - 1 : -1]
    lags[0] *= 1 + _NOISE_FLOOR
    model, energy = fading_burg(lags, tapered[: -count - 1 : -1].copy(), root_weights[-2] ** 2)
    weight = len(past) / _TIME_CONSTANTS
    return Spectrum(model, max(energy / weight, _LEAST_POWER), max(lags[0] / weight, _LEAST_POWER))


class Ringing:
    """An all-pole filter that keeps its state from one call to the next."""

    def __init__(self, model: Floats, past: Floats) -> None:
        self._model, self._past = model, past[-len(model) :].copy()

    def __call__(self, excitation: Floats) -> Floats:
        output = extrapolate(self._model, self._past, excitation)
        self._past = np.concatenate([self._past, output])[-len(self._model) :]
        return output
