"""Takes one channel through a gap: a continuation, then a bridge to the far side or a cross-fade into it."""

import numpy as np

from burstmend.operators._models.contract import MAX_CROSSFADE_MS
from burstmend.operators._samples import Floats

from .background import Background
from .bridge import bridge
from .effort import Budget, nominal_rate
from .fits import Fits
from .kernels import unit_sized
from .level import Level
from .pitch import LEAST_PAST_S
from .spectrum import fit_sides
from .tonal import NotePredictor, TonalPredictor
from .view import View
from .voice import VoicePredictor

_GUESS_S, _HOLD_S, _SILENT_S = 0.045, 0.12, 0.32
_CROSSFADE_SHAPE, _CROSSFADE_POWER = 0.4, 0.9  # the true signal takes over early
_LEAST_CROSSFADED_GAP_FRAMES = 5
# A gap that comes this soon after a short one gets a small model, unless some frames after it steady it.
_CROWDED_FRAMES, _CROWDED_ORDER, _CROWDED_CONTEXT_FRAMES = 96, 32, 512
_SHORT_GAP_FRAMES, _STEADYING_FUTURE_FRAMES = 32, 6
_ENOUGH_FUTURE_S = 0.015


class ChannelConcealer:
    _predictor: TonalPredictor | VoicePredictor | None  # None if the past is flat
    _plan: tuple[Floats, Floats] | None  # what is left of a bridge

    def __init__(self, rate: float, fits: Fits) -> None:
        self._rate, self._fits = nominal_rate(rate), fits
        self._most_crossfade_frames = int(MAX_CROSSFADE_MS * min(rate, self._rate) / 1000)
        self._rough_until = -_CROWDED_FRAMES  # where the last short repair ended
        self.background = Background(self._rate)
        self._end_gap()

    @property
    def busy(self) -> bool:
        return self._age > 0

    @property
    def frames_just_filled(self) -> int:
        """The gap's length so far, until its cross-fade begins."""
        return 0 if self._blended_frames else self._age

    @property
    def is_guessing(self) -> bool:
        return self._is_blind or self._age > _GUESS_S * self._rate

    def fill(self, view: View, frames: int, effort: Budget, *, speech: bool) -> tuple[Floats, Floats]:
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
        is_short = self._age < _SHORT_GAP_FRAMES
        self._rough_until = (
            view.position + frames + self._crossfade_frames() if is_short else -_CROWDED_FRAMES
        )
        values, variance = map(np.concatenate, zip(*parts, strict=True))
        return values, variance

    def blend(self, good: Floats) -> Floats:
        """What replaces the first of the good frames after a gap. A short gap gets a short cross-fade."""
        done = self._blended_frames
        total = self._crossfade_frames()
        good = good[: total - done]
        if len(good):
            progress = np.arange(done + 1, done + 1 + len(good)) / (total + 1)
            share = np.cos(np.pi / 2 * progress**_CROSSFADE_SHAPE) ** _CROSSFADE_POWER
            good = (1 - share) * good + share * self._continue(len(good))[0]
        self._blended_frames += len(good)
        if self._blended_frames == total:
            self._end_gap()
        return good

    def _crossfade_frames(self) -> int:
        gap_frames = self._age - self._blended_frames
        if self._plan is not None or gap_frames < _LEAST_CROSSFADED_GAP_FRAMES:
            return 0
        return min(gap_frames, self._most_crossfade_frames)

    def _safe_order(self, position: int) -> int | None:
        """Just after a short repair, a model must not reach back to it: it would amplify that one's error."""
        clean_frames = position - self._rough_until
        if self.busy or clean_frames >= _CROWDED_FRAMES:
            return None
        return min(max(clean_frames, 1), _CROWDED_ORDER)

    def _end_gap(self) -> None:
        self._age = self._blended_frames = 0
        self._is_blind, self._level, self._last_variance = False, Level(), 0.0
        self._predictor = None
        self._plan = None

    def _frames_before_bridge(self, view: View, frames: int, effort: Budget) -> int:
        """All of `frames`, unless enough of the far side is in sight or this is the last chance."""
        wanted = min(view.lost_frames, _ENOUGH_FUTURE_S * self._rate)
        is_time = len(view.future) >= wanted or view.future_is_whole or view.lost_frames == frames
        too_abrupt = 2 * view.lost_frames < min(self._age, self._most_crossfade_frames)
        if not len(view.future) or not is_time or too_abrupt:
            return frames
        return min(max(view.lost_frames - effort.bridge_frames, 0), frames)

    def _begin(self, view: View, effort: Budget, speech: bool) -> None:
        voice_frames, safe_order = round(LEAST_PAST_S * self._rate), self._safe_order(view.position)
        speech = speech and len(view.past) >= voice_frames
        frames = _CROWDED_CONTEXT_FRAMES if safe_order else voice_frames if speech else effort.context_frames
        past, offset, size = unit_sized(view.past[-frames:].copy())
        self._level, self._is_blind = Level(offset, size), len(past) < 2
        rate, seed = self._rate, view.position
        if not size:
            return
        if safe_order:
            self._predictor = TonalPredictor(past, fit_sides(past, past[:0], safe_order), rate, seed=seed)
        elif speech:
            room = self.background.noise(size, float(past[len(past) // 2 :].std()), seed)
            self._predictor = VoicePredictor(past, rate, seed=seed, room=room)
        else:
            predictor = NotePredictor if effort.is_ample else TonalPredictor
            self._predictor = predictor(past, self._fits.spectrum(view, past, effort.order), rate, seed=seed)

    def _continue(self, frames: int) -> tuple[Floats, Floats]:
        start, self._age = self._age, self._age + frames
        hold, silent = _HOLD_S * self._rate, round(_SILENT_S * self._rate)
        values, variance = np.zeros(frames), np.zeros(frames)
        audible = min(max(silent - start, 0), frames)
        if self._predictor and audible:
            values[:audible], variance[:audible] = self._predictor.take(audible)
            self._last_variance = variance[audible - 1]
        variance[audible:] = self._last_variance
        values, variance = self._level.restore(values, variance)
        if self._age > hold:
            values *= np.interp(np.arange(start, self._age), (hold, silent), (1, 0))
        return values, variance

    def _bridge(self, view: View, effort: Budget, speech: bool) -> tuple[Floats, Floats]:
        is_one_sided = len(view.future) < _STEADYING_FUTURE_FRAMES
        order = (is_one_sided and self._safe_order(view.position)) or effort.bridge_order
        return bridge(view, self._rate, most_order=order, age=self._age, speech=speech)
