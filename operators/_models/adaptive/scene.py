"""One channel's surroundings of a target, as a circular signal that a precision can be applied to."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from burstmend.operators._dsp.autoregression import fit_known
from burstmend.operators._samples import Floats, Mask, runs_of

from .solver import GapSystem, split_into_blocks

Singles = NDArray[np.float32]

NOISE_FLOOR = 1e-12  # of the scene's power; keeps logarithms and systems finite for perfect signals
_EDGE_FRAMES = 16
_LONGEST_UNKNOWN_FRAMES = 16384  # outside the target; the solver's cost grows with the square


@lru_cache(maxsize=64)
def hann(frames: int) -> Singles:
    """With unit energy."""
    window = np.sin(np.pi * (np.arange(frames) + 0.5) / frames) ** 2
    return (window / np.sqrt(window @ window)).astype(np.float32)


def fade_out(frames: int) -> Floats:
    """From 1 to 0; it sums to 1 with its mirror image."""
    return np.cos(np.pi / 2 * (np.arange(frames) + 0.5) / frames) ** 2


@lru_cache(maxsize=16)
def _taper(frames: int) -> Floats:
    """Flat in the middle, and zero where the circle closes."""
    from_end = 0.5 - np.abs((np.arange(frames) + 0.5) / frames - 0.5)
    return np.sin(np.pi / 2 * np.clip(8 * (from_end - 1 / 64), 0, 1)) ** 2


def _forget_far_side(samples: Floats, lost: Mask, target: slice) -> None:
    """Beyond a very long unknown stretch, call everything silence."""
    for values, unknown in (
        (samples[target.stop :], lost[target.stop :]),
        (samples[: target.start][::-1], lost[: target.start][::-1]),
    ):
        for start, stop in runs_of(unknown) if len(unknown) > _LONGEST_UNKNOWN_FRAMES else ():
            if stop - start > _LONGEST_UNKNOWN_FRAMES:
                values[start:], unknown[start + _LONGEST_UNKNOWN_FRAMES :] = 0, False


class Scene:
    """`frames` samples centred on a target, without their mean and of unit power, with a first fill.

    What lies outside the given samples counts as lost. `signal` holds the latest fill, and `log_spectrum`
    the spectrum that it came from.
    """

    def __init__(self, samples: Floats, lost: Mask, target: slice, frames: int) -> None:
        origin = (target.start + target.stop - frames) // 2
        given = slice(max(origin, 0), min(origin + frames, len(samples)))
        placed = slice(given.start - origin, given.stop - origin)
        self._given, self._placed = given, placed
        self.target = slice(target.start - origin, target.stop - origin)
        self.signal, self.lost = np.zeros(frames), np.ones(frames, bool)
        self.signal[placed], self.lost[placed] = samples[given], lost[given]

        weights = np.where(self.lost, 0, _taper(frames))
        known_frames = max(weights.sum(), 1e-9)
        self.mean = float(self.signal @ weights) / known_frames
        self.signal = (self.signal - self.mean) * weights
        self.scale = float(np.sqrt(self.signal @ self.signal / known_frames))
        self.signal /= self.scale or 1.0

        unknown = self.lost & (_taper(frames) > 0)
        _forget_far_side(self.signal, unknown, self.target)
        self.where = np.flatnonzero(unknown)
        self._parts = split_into_blocks(self.where)
        if len(self._parts) > 1:  # the solver will iterate, and keeps of its start what the data leave open
            known = np.flatnonzero(~unknown)
            self.signal[self.where] = np.interp(self.where, known, self.signal[known])
        self.apply(self._burg_log_spectrum())
        self.first_log_spectrum = self.log_spectrum

    def _burg_log_spectrum(self) -> Singles:
        """Fitted to the known samples alone."""
        frames = len(self.signal)
        order = int(4 * np.sqrt(frames))
        near = slice(max(self.target.start - 4 * order, 0), self.target.stop + 4 * order)
        model, error = fit_known(self.signal[near], self.lost[near], order)
        response = fft.rfft(model, frames)
        spectrum = (error + NOISE_FLOOR) / (response.real**2 + response.imag**2 + 1e-20)
        return np.log(spectrum.astype(np.float32))

    def apply(self, log_spectrum: Singles) -> None:
        """Refill the lost samples as a Gaussian signal of this spectrum would most likely have them."""
        self.log_spectrum = log_spectrum
        self.precision = np.exp(-log_spectrum, dtype=np.float64)
        self.system = GapSystem(self.precision, self.where, self._parts)
        self.signal = self.system.refill(self.signal)

    def values(self) -> Floats:
        """The target, in the units of the given samples."""
        return self.signal[self.target] * self.scale + self.mean

    def fill_into(self, samples: Floats, lost: Mask) -> Floats:
        """The given samples with their lost ones filled; beyond the scene, by the mean."""
        filled = np.where(lost, self.mean, samples)
        filled[self._given] += lost[self._given] * self.signal[self._placed] * self.scale
        return filled

    def misfit(self) -> float:
        """The power of the prediction errors over and beside the target, where the spectrum expects 1."""
        errors = fft.irfft(fft.rfft(self.signal) * np.sqrt(self.precision))
        return float(np.mean(errors[self.target.start - _EDGE_FRAMES : self.target.stop + _EDGE_FRAMES] ** 2))

    def variance(self) -> Floats:
        """The target's squared errors in the same units, if the spectrum were the truth."""
        return self.system.variance(self.target) * self.scale**2
