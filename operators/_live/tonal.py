"""Long autoregressive models, for music and whatever else is not speech. Signals are of about unit size."""

from typing import NamedTuple

import numpy as np

from .._adaptive.kernels import burg_on_runs, extrapolate
from .._samples import Floats
from .kernels import lead_in

_LEVEL_S = 0.02
_LEAST_ERROR = 1e-30
_ERRORS_PER_ORDER = 1.0
# Noise doubles the error, so it makes up the whole level only once a loss is long enough to be heard as a hole.
_HELD_POWER = ((0.0, 0.002, 0.02, 0.05), (0.0, 0.25, 0.25, 1.0))  # seconds, share


class Spectrum(NamedTuple):
    model: Floats
    error: float  # the power of its prediction errors
    power: float  # and of the signal that it was fitted to


def fit_spectrum(past: Floats, future: Floats, order: int) -> Spectrum:
    """Burg's model of both sides of a gap, in which the samples nearest to it count most."""
    samples = np.concatenate([past, future], dtype=np.float32)
    reach = max(len(past), len(future)) + 1
    weights = np.abs(np.arange(-len(past), len(future), dtype=np.float32))
    weights = 1 - weights / np.float32(reach)
    runs = np.array([[0, len(past)], [len(past), len(samples)]])
    model, error = burg_on_runs(samples, weights, runs, min(order, reach), _ERRORS_PER_ORDER)
    power = float(weights @ np.square(samples)) / float(weights.sum())
    return Spectrum(model, max(error, _LEAST_ERROR), max(power, _LEAST_ERROR))


class Ringing:
    """An all-pole filter that keeps its state from one call to the next."""

    def __init__(self, model: Floats, past: Floats) -> None:
        self._model, self._past = model, past[-len(model) :].copy()

    def __call__(self, excitation: Floats) -> Floats:
        output = extrapolate(self._model, self._past, excitation)
        self._past = np.concatenate([self._past, output])[-len(self._model) :]
        return output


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
        spread = np.cumsum(growth)
        self._spread = spread[-1]
        _, error, power = self._spectrum
        unknown = np.minimum(spread * (error / power), 1)
        held = np.interp((self._age + np.arange(frames)) / self._rate, *_HELD_POWER)
        self._age += frames
        shortfall = np.maximum(held + unknown - 1, 0) * self._power
        if (wanted := np.flatnonzero(shortfall)).size:
            self._rng = self._rng or np.random.default_rng(self._seed)
            noisy = slice(wanted[0], None)
            noise = self._noise(self._rng.standard_normal(frames - wanted[0]))
            values[noisy] += noise * np.sqrt(shortfall[noisy] / spread[noisy])
        return values, unknown * power + shortfall

    def join(self, frames: int, future: Floats) -> tuple[Floats, Floats]:
        """The next `frames`, bent so that `future` follows them."""
        future = future[: len(self._spectrum.model)]
        values, variance = self.take(frames + len(future))
        bend = lead_in(self._spectrum.model, frames, future - values[frames:])
        forward = variance[:frames]
        return values[:frames] + bend, forward * forward[::-1] / (forward + forward[::-1])
