"""Music, and whatever else is not speech, continued by a long linear predictor."""

import numpy as np

from burstmend.operators._samples import Floats

from .pitch import LEAST_PAST_S, Cycle, find_pitch, follow_pitch
from .spectrum import Ringing, Spectrum

_LEVEL_S, _TRIAL_S = 0.02, 0.0087
_LEAST_CYCLE_SHARE, _LEAST_DISSIMILARITY = 0.1, 1e-3
# Noise doubles the error, so it makes up the whole level only once a loss would be heard as a hole.
_HELD_POWER = ((0.0, 0.002, 0.025, 0.07), (0.0, 0.2, 0.2, 1.0))  # seconds, share


class TonalPredictor:
    """The best linear prediction; as that dies away, noise of the same spectrum keeps up the level."""

    def __init__(self, past: Floats, spectrum: Spectrum, rate: float, *, seed: int, age: int = 0) -> None:
        self._spectrum, self._rate, self._age = spectrum, rate, age
        recent = past[-round(_LEVEL_S * rate) :]
        # A sound that has just died down must not come back as noise.
        self._power = min(float(recent @ recent) / max(len(recent), 1), spectrum.power)
        self._prediction, self._response = Ringing(spectrum.model, past), Ringing(spectrum.model, past[:0])
        self._noise, self._seed = Ringing(spectrum.model, past[:0]), seed
        self._rng: np.random.Generator | None = None
        self._spread = 0.0  # the energy of the impulse response so far

    def take(self, frames: int) -> tuple[Floats, Floats]:
        """The next values, and the expected squared error of each."""
        values = self._prediction(np.zeros(frames))
        impulse = np.zeros(frames)
        impulse[0] = not self._spread
        growth = np.square(self._response(impulse))
        growth[0] += self._spread
        spread = growth.cumsum()
        self._spread = spread[-1]
        _, error, power = self._spectrum
        unknown = np.minimum(spread * (error / power), 1)
        start, self._age = self._age, self._age + frames
        held = np.interp(np.arange(start, self._age) / self._rate, *_HELD_POWER)
        shortfall = np.maximum(held + unknown - 1, 0) * self._power
        if (wanted := shortfall.nonzero()[0]).size:
            self._rng = self._rng or np.random.default_rng(self._seed)
            noisy = slice(wanted[0], None)
            noise = self._noise(self._rng.standard_normal(frames - wanted[0]))
            values[noisy] += noise * np.sqrt(shortfall[noisy] / spread[noisy])
        return values, unknown * power + shortfall


class NotePredictor(TonalPredictor):
    """A single note that has just begun or is bending defeats a long model, but its last cycle still holds.

    That cycle is mixed in by how well it repeats, against how well the model foresaw the latest samples.
    """

    def __init__(self, past: Floats, spectrum: Spectrum, rate: float, *, seed: int) -> None:
        super().__init__(past, spectrum, rate, seed=seed)
        self._cycle: Cycle | None = None
        if len(past) < LEAST_PAST_S * rate:
            return
        pitch, latest = find_pitch(past, rate), past[-round(_TRIAL_S * rate) :]
        miss = latest - Ringing(spectrum.model, past[: -len(latest)])(np.zeros(len(latest)))
        model_error = min(float(miss @ miss) / (float(latest @ latest) + 1e-30), 1) ** 1.5
        cycle_error = (2 * max(1 - pitch.similarity, _LEAST_DISSIMILARITY)) ** 1.5
        # The model was fitted to those very samples, and still deserves the benefit of the doubt.
        self._share = model_error / (model_error + 3 * cycle_error)
        if self._share > _LEAST_CYCLE_SHARE:
            self._period = follow_pitch(past, rate, pitch.period, 0.1).period
            self._cycle = Cycle(past, rate, self._period)

    def take(self, frames: int) -> tuple[Floats, Floats]:
        values, variance = super().take(frames)
        if self._cycle:
            repeated = self._cycle.play(np.arange(self._age - frames, self._age) / self._period)
            values += self._share * (repeated - values)
        return values, variance
