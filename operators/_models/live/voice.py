"""Speech, continued cycle by cycle. Signals are of about unit size.

What gives a concealed vowel away is that it stands still, so the pitch keeps moving and the upper harmonics
wane. The constants were tuned on read speech, for PLCMOS and PESQ.
"""

import numpy as np

from burstmend.operators._samples import Floats

from .background import RoomNoise
from .pitch import Cycle, find_pitch, follow_pitch

_TREND_SPAN_S, _TREND_LASTS_S, _TREND_SHARE = 0.01, 0.026, 0.9
_DRIFT_S, _DRIFT_SHAPE = 0.052, 1.5
_SWELL, _SWELL_S = 0.27, 0.012
_HIGH_BAND_S, _HIGH_BAND_FLOOR = 0.065, 0.1
_DECAY_SHARE, _DECAY_FLOOR = 0.4, 0.5
_COHERENCE_S = 0.02
# Each pair holds the value for voiced and for unvoiced sound.
_DRIFT, _DAMPING_PER_S, _BREATH = (0.11, 0.25), (4.5, 10.0), (0.0, 0.42)


def _ramp(value: float, middle: float, width: float) -> float:
    return min(max(0.5 + (value - middle) / width, 0.0), 1.0)


class VoicePredictor:
    def __init__(self, past: Floats, rate: float, *, seed: int, room: RoomNoise | None) -> None:
        rough = find_pitch(past, rate)
        now = follow_pitch(past, rate, rough.period, 0.12)
        span = round(_TREND_SPAN_S * rate)
        earlier = follow_pitch(past[:-span], rate, now.period, 0.12)
        trust = _ramp(min(rough.similarity, earlier.similarity), 0.6, 0.2)
        self._trend_per_s = trust * np.log(earlier.period / now.period) / _TREND_SPAN_S
        unvoiced = 1 - _ramp(rough.similarity, 0.65, 0.33)
        self._drift, self._damping_per_s, self._breath = (
            low + unvoiced * (high - low) for low, high in (_DRIFT, _DAMPING_PER_S, _BREATH)
        )
        self._drift *= 1 if self._trend_per_s > 0 else -1
        self._cycle, self._period, self._similarity = (
            Cycle(past, rate, now.period),
            now.period,
            now.similarity,
        )
        previous, last = np.square(past[-2 * round(now.period) :]).reshape(2, -1).mean(axis=1)
        self._power, self._decay = last, min(last / (previous + 1e-30), 1) ** (_DECAY_SHARE / 2)
        self._rate, self._rng = rate, np.random.default_rng(seed)
        self._room, self._age, self._phase = room, 0, 0.0

    def take(self, frames: int) -> tuple[Floats, Floats]:
        """The next values, and the expected squared error of each."""
        ages = np.arange(self._age, self._age + frames)
        self._age += frames
        seconds = ages / self._rate
        phases = np.cumsum(np.concatenate([[self._phase], self._cycles_per_frame(seconds)]))
        self._phase = phases[-1]
        low, high = self._cycle.read(phases[:-1])
        high_gain = _HIGH_BAND_FLOOR + (1 - _HIGH_BAND_FLOOR) * np.exp(-seconds / _HIGH_BAND_S)
        breath = self._breath * self._cycle.rms * np.sqrt(np.abs(high_gain * (1 - high_gain)))
        gain = _DECAY_FLOOR + (1 - _DECAY_FLOOR) * self._decay ** (1 + ages / self._period)
        gain *= np.exp(-self._damping_per_s * seconds) * (1 - _SWELL * np.expm1(-seconds / _SWELL_S))
        values = self._cycle.tract(
            gain * (low + high_gain * high + breath * self._rng.standard_normal(frames))
        )
        if self._room:
            values += self._room.take(frames)
        coherence = max(self._similarity, 0) * np.exp(-seconds / _COHERENCE_S)
        return values, self._power * (1 + gain * gain) * np.abs(1 - coherence)

    def _cycles_per_frame(self, seconds: Floats) -> Floats:
        trend = _TREND_SHARE * self._trend_per_s * _TREND_LASTS_S * np.expm1(-seconds / _TREND_LASTS_S)
        drift = self._drift * np.expm1(-((seconds / _DRIFT_S) ** _DRIFT_SHAPE))
        return np.exp(-trend - drift) / self._period


def morph(past: Floats, frames: int, future: Floats, rate: float) -> Floats:
    """Glide from the last cycle before a gap to the first one after it, and arrive in phase."""
    mirrored = future[::-1].copy()
    start, end = find_pitch(past, rate), find_pitch(mirrored, rate)
    # The clearer side keeps the other from taking a multiple of the period.
    if start.similarity > end.similarity:
        end = follow_pitch(mirrored, rate, start.period, 0.25)
    else:
        start = follow_pitch(past, rate, end.period, 0.25)
    last, first = np.fft.rfft(past[-round(start.period) :]), np.fft.rfft(future[: round(end.period)])
    shared = min(len(last), len(first))
    agreement = np.fft.irfft(last[:shared] * first[:shared].conj(), 16 * shared)
    progress = (np.arange(frames) + 0.5) / frames
    speed = (1 - progress) / start.period + progress / end.period
    slip = (agreement.argmax() / len(agreement) - speed.sum() + 0.5) % 1 - 0.5
    speed += slip * 6 * progress * (1 - progress) / frames

    forward = Cycle(past, rate, start.period).play(np.cumsum(speed) - speed[0])
    backward = Cycle(mirrored, rate, end.period).play(np.cumsum(speed[::-1]) - speed[-1])[::-1]
    return forward + np.sin(np.pi / 2 * progress) ** 2 * (backward - forward)
