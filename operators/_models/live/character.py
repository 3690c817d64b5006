"""Tells speech, whose pitch and level never rest, from sound whose partials last."""

import numpy as np

from burstmend.operators._samples import Floats

from .effort import SOUND_RATES, nominal_rate

_SLICE_S, _SLICES, _LEAST_SLICES = 0.046, 8, 4
_ANALYSIS_RATE, _FFT_SIZE, _TOP_HZ = 5000, 512, 2000
_ENVELOPE_BINS = 25
_MEMORY_GAPS = 6
_PITCH_EDGES_HZ = (1200, 330, 70)  # of high notes, and then of speaking voices
# A logistic fit of speech against music.
_PER_PERSISTENCE, _PER_LEVEL_STEP_DB, _PER_HIGH_PITCH, _BIAS = -5.7, 0.55, -5.0, -3.5
_STEADY_DB, _PER_STEADINESS_DB = 1.0, 5.0  # hiss has no lasting partials either


class Character:
    """One stretch is often misjudged, so the evidence is averaged over the last few gaps."""

    def __init__(self, rate: float) -> None:
        self._is_sound = SOUND_RATES[0] <= rate <= SOUND_RATES[1]
        rate = nominal_rate(rate)
        self._step = int(rate // _ANALYSIS_RATE)
        self._taper = np.hanning(round(_SLICE_S * rate / self._step))
        self._slice_frames = self._step * len(self._taper)
        self.history_frames = _SLICES * self._slice_frames
        bins = np.arange(int(_TOP_HZ * _FFT_SIZE * self._step / rate))
        near = np.cos(np.pi * np.minimum(abs(bins[:, None] - bins) / (_ENVELOPE_BINS - 1), 0.5)) ** 2
        self._remove_envelope = np.eye(len(bins)) - near / near.sum(axis=0)
        self._periods = [round(rate / self._step / hertz) for hertz in _PITCH_EDGES_HZ]
        self.reset()

    @property
    def is_speech(self) -> bool:
        return self._log_odds > 0

    @property
    def is_known(self) -> bool:
        return self._verdicts > 0

    def reset(self) -> None:
        self._log_odds, self._verdicts, self._next_position = 0.0, 0, 0

    def observe(self, past: Floats, position: int) -> None:
        """Weigh one channel's samples, which end at the stream frame `position`."""
        count = min(len(past) // self._slice_frames, _SLICES)
        if not self._is_sound or count < _LEAST_SLICES or position < self._next_position:
            return
        self._next_position = position + self._slice_frames
        past = past[-count * self._slice_frames :]
        slices = sum(past[phase :: self._step] / self._step for phase in range(self._step))
        slices = np.reshape(slices - np.mean(slices), (count, -1))
        if peak := np.abs(slices).max():
            self._verdicts = min(self._verdicts + 1, _MEMORY_GAPS)
            self._log_odds += (self._judge(slices / peak) - self._log_odds) / self._verdicts

    def _judge(self, slices: Floats) -> float:
        spectra = np.fft.rfft(slices * self._taper, _FFT_SIZE)[:, : len(self._remove_envelope)]
        partials = np.sqrt(np.abs(spectra)) @ self._remove_envelope
        early, late = partials[:-2].ravel(), partials[2:].ravel()
        persistence = early @ late / np.sqrt((early @ early) * (late @ late) + 1e-30)
        power = np.square(slices).sum(axis=1)
        level_step_db = np.abs(np.diff(10 * np.log10(power + 1e-4 * power.mean()))).mean()
        evidence = _PER_PERSISTENCE * persistence + _PER_LEVEL_STEP_DB * level_step_db
        evidence -= _PER_STEADINESS_DB * max(_STEADY_DB - level_step_db, 0)
        return float(evidence + _PER_HIGH_PITCH * self._high_pitch(partials) + _BIAS)

    def _high_pitch(self, partials: Floats) -> float:
        """From −1 if the partials are spaced as a speaker's are, to 1 if they lie further apart."""
        shortest, middle, longest = self._periods
        spacing, weights = np.fft.irfft(partials, _FFT_SIZE), np.square(partials).sum(axis=1)
        high, low = (
            spacing[:, shortest : middle + 1].max(axis=1),
            spacing[:, middle + 1 : longest].max(axis=1),
        )
        return float(weights @ ((high - low) / (abs(high) + abs(low) + 1e-30)) / (weights.sum() + 1e-30))
