"""The room behind a speaker, which must not fall silent while the voice is being concealed."""

import numpy as np

from burstmend.operators._samples import Floats, Mask

from .kernels import unit_sized
from .spectrum import Ringing, Spectrum, fit_sides

_SLICE_S, _ORDER_S, _ONSET_S = 0.046, 0.002, 0.01
_RISE = 1.05  # at each look, so that a room that has grown louder is learned again
_PAUSE_DEPTH = 0.07  # of the loudest slice's RMS; anything louder is taken for speech
_GAIN = 0.8


class Background:
    """Remembers the spectrum of the quietest slice seen before recent gaps."""

    def __init__(self, rate: float) -> None:
        self._rate, self._slice_frames = rate, round(_SLICE_S * rate)
        self._spectrum: Spectrum | None = None
        self._least_hiss, self._rms, self._loudest_rms = np.inf, 0.0, 0.0
        self._next_position = 0

    def observe(self, past: Floats, mended: Mask, position: int) -> None:
        if position < self._next_position:
            return
        self._next_position = position + self._slice_frames
        start = len(past) % self._slice_frames
        genuine = ~mended[start:].reshape(-1, self._slice_frames).any(axis=1)
        unit, _, size = unit_sized(past[start:].copy())
        slices = unit.reshape(-1, self._slice_frames)[genuine]
        if not size or not len(slices):
            return
        self._loudest_rms = max(self._loudest_rms / _RISE, size * float(slices.std(axis=1).max()))
        self._least_hiss *= _RISE
        # Differences discount rumble, which says little about whether anyone is speaking.
        hiss = np.diff(slices).std(axis=1)
        if size * hiss.min() < self._least_hiss:
            quietest, _, peak = unit_sized(slices[hiss.argmin()])
            self._spectrum = fit_sides(quietest, quietest[:0], round(_ORDER_S * self._rate))
            self._least_hiss, self._rms = size * hiss.min(), size * peak * self._spectrum.power**0.5

    def noise(self, size: float, most_rms: float, seed: int) -> "RoomNoise | None":
        """In units of `size`; None until a pause has been heard."""
        if self._spectrum is None or self._rms >= _PAUSE_DEPTH * self._loudest_rms:
            return None
        return RoomNoise(self._spectrum, _GAIN * min(self._rms / size, most_rms), self._rate, seed)


class RoomNoise:
    def __init__(self, spectrum: Spectrum, rms: float, rate: float, seed: int) -> None:
        self._filter, self._rng = Ringing(spectrum.model, np.empty(0)), np.random.default_rng([seed, 1])
        self._excitation_rms = rms * (spectrum.error / spectrum.power) ** 0.5
        self._onset_frames, self._age = _ONSET_S * rate, 0

    def take(self, frames: int) -> Floats:
        start, self._age = self._age, self._age + frames
        gain = -self._excitation_rms * np.expm1(-np.arange(start, self._age) / self._onset_frames)
        return self._filter(gain * self._rng.standard_normal(frames))
