"""Takes one channel through a gap: a continuation, then a bridge to the far side or a cross-fade into it."""

from typing import NamedTuple

import numpy as np

from .._model import MAX_CROSSFADE_MS
from .._samples import Floats
from .effort import Effort, nominal_rate
from .pitch import LEAST_SIDE_S
from .tonal import Spectrum, TonalPredictor, fit_spectrum
from .voice import LEAST_PAST_S, VoicePredictor, morph

_GUESS_S, _HOLD_S, _SILENT_S = 0.045, 0.12, 0.32
_HEADROOM = 2.0  # over the peak of the surroundings
_CROSSFADE_SHAPE = 0.58  # below 1, the true signal takes over early
_REFIT_S = 0.005
_ENOUGH_FUTURE_S = 0.015
_SPEECH_SIDE_S, _SPEECH_ORDER_S, _MORPH_SHARE = 0.04, 0.016, 0.6
_ORDER_PER_LOST_FRAME, _LEAST_BRIDGE_ORDER = 16, 64


class View(NamedTuple):
    """What is known of a channel when some of its lost frames fall due."""

    past: Floats
    position: int  # the stream frame that follows `past`
    lost_frames: int  # from there on, as far as can be seen
    future: Floats  # the good frames after those
    future_is_whole: bool  # another loss ends it


class _Level:
    """Takes the offset and the size out of a signal, and puts them back."""

    def __init__(self, samples: Floats) -> None:
        self._peak = float(np.abs(samples).max(initial=0))
        unit = samples / (self._peak or 1)
        self._offset = self._peak * float(unit.mean()) if self._peak else 0.0
        self._size = float(np.abs(samples - self._offset).max(initial=0))
        self.is_flat = self._size <= 1e-15 * self._peak

    def remove(self, samples: Floats) -> Floats:
        return (samples - self._offset) / self._size

    def restore(self, values: Floats, variance: Floats) -> tuple[Floats, Floats]:
        values = self._offset + self._size * np.minimum(np.maximum(values, -_HEADROOM), _HEADROOM)
        return values, min(self._size, 1e150) ** 2 * variance


class ChannelConcealer:
    def __init__(self, rate: float) -> None:
        self._rate = nominal_rate(rate)
        self._most_crossfade_frames = int(MAX_CROSSFADE_MS * min(rate, self._rate) / 1000)
        self._spectrum: Spectrum | None = None
        self._fitted_at = 0
        self._end_gap()

    @property
    def busy(self) -> bool:
        return self._age > 0

    @property
    def is_guessing(self) -> bool:
        return self._is_blind or self._age > _GUESS_S * self._rate

    def fill(self, view: View, frames: int, effort: Effort, *, speech: bool) -> tuple[Floats, Floats]:
        """Values and variances for the next `frames` lost frames."""
        plan_is_stale = self._plan is not None and len(self._plan[0]) != view.lost_frames
        if self._blended_frames or plan_is_stale:
            self._end_gap()
        lead = 0 if self._plan is not None else self._frames_before_bridge(view, frames, effort)
        parts = []
        if lead:
            if not self.busy:
                self._begin(view, effort, speech)
            parts.append(self._continue(lead))
        if lead < frames:
            if self._plan is None:
                past = np.concatenate([view.past, *(values for values, _ in parts)])
                later = view._replace(past=past, lost_frames=view.lost_frames - lead)
                self._plan = self._bridge(later, effort, speech)
            values, variance = self._plan
            parts.append((values[: frames - lead], variance[: frames - lead]))
            self._plan = values[frames - lead :], variance[frames - lead :]
            self._age += frames - lead
        values, variance = map(np.concatenate, zip(*parts, strict=True))
        return values, variance

    def blend(self, good: Floats) -> Floats:
        """What replaces the first of the good frames after a gap. A short gap gets a short cross-fade."""
        done = self._blended_frames
        total = 0 if self._plan is not None else min(self._age - done, self._most_crossfade_frames)
        good = good[: total - done]
        if len(good):
            progress = np.arange(done + 1, done + 1 + len(good)) / (total + 1)
            share = np.cos(np.pi / 2 * progress**_CROSSFADE_SHAPE) ** 2
            good = (1 - share) * good + share * self._continue(len(good))[0]
        self._blended_frames += len(good)
        if self._blended_frames == total:
            self._end_gap()
        return good

    def _end_gap(self) -> None:
        self._age = self._blended_frames = 0
        self._is_blind = False
        self._predictor: TonalPredictor | VoicePredictor | None = None
        self._plan: tuple[Floats, Floats] | None = None

    def _frames_before_bridge(self, view: View, frames: int, effort: Effort) -> int:
        """All of `frames`, unless enough of the far side is in sight or this is the last chance."""
        wanted = min(view.lost_frames, _ENOUGH_FUTURE_S * self._rate)
        is_time = len(view.future) >= wanted or view.future_is_whole or view.lost_frames == frames
        too_abrupt = 2 * view.lost_frames < min(self._age, self._most_crossfade_frames)
        if not len(view.future) or not is_time or too_abrupt:
            return frames
        return min(max(view.lost_frames - effort.bridge_frames, 0), frames)

    def _begin(self, view: View, effort: Effort, speech: bool) -> None:
        voice_frames = round(LEAST_PAST_S * self._rate)
        speech = speech and len(view.past) >= voice_frames
        past = view.past[-(voice_frames if speech else effort.context_frames) :]
        self._level, self._is_blind = _Level(past), len(past) < 2
        if self._level.is_flat:
            return
        past = self._level.remove(past)
        if speech:
            self._predictor = VoicePredictor(past, self._rate, seed=view.position)
            return
        # Scattered losses would otherwise cost a fit each.
        if self._spectrum is None or view.position - self._fitted_at > _REFIT_S * self._rate:
            self._spectrum, self._fitted_at = fit_spectrum(past, past[:0], effort.order), view.position
        self._predictor = TonalPredictor(past, self._spectrum, self._rate, seed=view.position)

    def _continue(self, frames: int) -> tuple[Floats, Floats]:
        ages = np.arange(self._age, self._age + frames)
        self._age += frames
        gain = np.interp(ages, (_HOLD_S * self._rate, _SILENT_S * self._rate), (1, 0))
        values, variance = np.zeros(frames), np.zeros(frames)
        if self._predictor and (audible := np.count_nonzero(gain)):
            values[:audible], variance[:audible] = self._predictor.take(audible)
            self._last_variance = variance[audible - 1]
        if self._predictor and not gain[-1]:
            variance[audible:] = self._last_variance
        values, variance = self._level.restore(values, variance)
        return gain * values, variance

    def _bridge(self, view: View, effort: Effort, speech: bool) -> tuple[Floats, Floats]:
        frames = view.lost_frames
        order = min(effort.order, max(_ORDER_PER_LOST_FRAME * frames, _LEAST_BRIDGE_ORDER))
        side_frames = effort.context_frames * order // effort.order
        if speech:
            order, side_frames = (
                min(order, round(_SPEECH_ORDER_S * self._rate)),
                round(_SPEECH_SIDE_S * self._rate),
            )
        past, future = view.past[-side_frames:], view.future[: side_frames if speech else side_frames // 4]
        level = _Level(np.concatenate([past, future]))
        if level.is_flat:
            return level.restore(np.zeros(frames), np.zeros(frames))
        past, future = level.remove(past), level.remove(future)
        spectrum = fit_spectrum(past, future, order)
        predictor = TonalPredictor(past, spectrum, self._rate, seed=view.position, age=self._age)
        values, variance = predictor.join(frames, future)
        if speech and min(len(past), len(future), 2 * frames) >= LEAST_SIDE_S * self._rate:
            values += _MORPH_SHARE * (morph(past, frames, future, self._rate) - values)
        return level.restore(values, variance)
