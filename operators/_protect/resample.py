"""Between ordinary samples and (f, f′/ω) pairs, by overlap-save.

Both ways use one root-Nyquist filter, centred on half the source rate. Together they pass every frequency
up to that edge unchanged, which an ordinary resampler's low-pass would not.
"""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from burstmend.operators._samples import Floats

from .design import GAIN, HOP_FRAMES, ROLLOFF, Design

_HOPS_AT_ONCE = 16  # few enough to stay in the processor's cache
_KAISER_BETA = 13.0  # the shape whose responses are smallest one hop away


def _smooth_step(u: Floats) -> Floats:
    """Odd, and ±1 from u = ±1 on: the integral of a Kaiser window, whose transform dies fastest."""
    nodes, weights = np.polynomial.legendre.leggauss(48)

    def integral(limit: Floats) -> Floats:
        return limit * ((np.i0(_KAISER_BETA * np.sqrt(1 - np.outer(limit, nodes) ** 2)) - 1) @ weights)

    return integral(np.clip(u, -1, 1)) / integral(np.ones(1))


def _unfolded(signal: Floats, bins: int) -> np.ndarray:
    """A real signal's first spectral lines, which may run past half its rate into the mirror image."""
    spectrum = np.fft.rfft(signal)
    length = signal.shape[-1]
    images = spectrum[..., length - bins + 1 : (length + 1) // 2][..., ::-1].conj()
    return np.concatenate([spectrum[..., :bins], images], axis=-1)


def _folded(spectrum: np.ndarray, length: int) -> Floats:
    """The real signal of these lines, with those past half its rate aliased. Overwrites `spectrum`."""
    half = length // 2
    bins = spectrum.shape[-1]
    spectrum[..., length - bins + 1 : half + 1] += spectrum[..., length - half :][..., ::-1].conj()
    return np.fft.irfft(spectrum[..., : half + 1], length)


class HopConverter:
    """Feeds `convert` each hop with its two neighbours, as (hops, channels, frames), and keeps the middle."""

    def __init__(
        self, hop_frames: int, channels: int, lead_hops: int, convert: Callable[[Floats], Floats]
    ) -> None:
        self._hop_frames = hop_frames
        self._convert = convert
        self._held = np.zeros((channels, lead_hops * hop_frames))
        self._nothing = convert(np.zeros((1, channels, 3 * hop_frames)))[:0, :, 0]

    def push(self, block: Floats) -> Floats:
        held = np.concatenate([self._held, block.T], axis=1)
        hop = self._hop_frames
        hops = max(held.shape[1] // hop - 2, 0)
        self._held = held[:, hops * hop :]
        if not hops:
            return self._nothing
        windows = sliding_window_view(held, 3 * hop, axis=1)[:, ::hop].swapaxes(0, 1)
        middles = []
        for first in range(0, hops, _HOPS_AT_ONCE):
            converted = self._convert(windows[first : first + _HOPS_AT_ONCE])
            third = converted.shape[2] // 3
            middles.append(converted[:, :, third : 2 * third].swapaxes(1, 2))
        return np.concatenate(middles).reshape(hops * third, -1)


class PairFilters:
    """The frequency responses of both conversions, over three hops."""

    def __init__(self, design: Design) -> None:
        self._frames = 3 * HOP_FRAMES
        self._pairs = 3 * design.pairs_per_hop
        edge = self._frames // 2
        self._bins = int(edge * (1 + ROLLOFF)) + 1
        rolloff = np.cos(np.pi / 4 * (1 + _smooth_step((np.arange(self._bins) / edge - 1) / ROLLOFF)))
        cycles = np.arange(self._bins) / self._pairs
        scale = GAIN * self._pairs / self._frames
        self._sending = rolloff * scale * np.stack([np.ones(self._bins), 1j * cycles / design.ratio])
        # The paper's dual generators, with their corner rounded where nothing aliases, so they decay fast.
        sign = _smooth_step(cycles / (1 - design.ratio))
        self._receiving = rolloff / scale * np.stack([1 - cycles * sign, -1j * design.ratio * sign])

    def to_pairs(self, samples: Floats) -> Floats:
        spectrum = _unfolded(samples, self._bins)[:, :, None]
        return _folded(spectrum * self._sending, self._pairs).reshape(len(samples), -1, self._pairs)

    def to_samples(self, pairs: Floats) -> Floats:
        aliased = _unfolded(pairs, self._bins)
        spectrum = aliased[:, 0::2] * self._receiving[0] + aliased[:, 1::2] * self._receiving[1]
        return _folded(spectrum, self._frames)
