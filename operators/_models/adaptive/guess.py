"""Tops up a long gap's estimate, which fades, with noise of the level and timbre of its two sides."""

import numpy as np
from scipy import fft

from burstmend.operators._samples import Floats, Mask

from .estimate import Estimate
from .windows import fade_out, hann

_SIDE_S = 0.15  # what is heard as the sound before, or after
_LEVEL_S = 0.05  # levels are averaged over this long
_EDGE_S = 0.005
_FEWEST_FRAMES = 48
_MOST_GAIN = 3.0
_DOUBT_ALLOWED = 8.0  # noise power, in expected squared errors


def _smooth(values: Floats, frames: int) -> Floats:
    """A triangular moving mean, mirrored at the ends."""
    reach = min(frames // 2, len(values))
    for _ in range(2):
        sums = np.cumsum(np.pad(values, reach, "symmetric"))
        values = (sums[2 * reach :] - np.r_[0, sums[: -2 * reach - 1]]) / (2 * reach + 1)
    return np.maximum(values, 0)


def _noise_like(side: Floats, frames: int, rng: np.random.Generator) -> Floats:
    """The spectrum of `side` with its phases turned at random, at unit power.

    Channels that get the same turns keep their differences of level and phase, and so the stereo image.
    """
    size = fft.next_fast_len(max(frames, len(side)), real=True)
    spectrum = fft.rfft(side * hann(len(side)), size)
    noise = fft.irfft(spectrum * np.exp(2j * np.pi * rng.random(len(spectrum))), size)[:frames]
    return noise / np.sqrt(np.mean(noise**2) + 1e-300)


def keep_level(
    filled: Floats, lost: Mask, gap: slice, variance: Floats, rate: float, rng: np.random.Generator
) -> Estimate:
    """The gap's new values and their variance, from the estimate's."""
    frames, side_frames = gap.stop - gap.start, max(round(_SIDE_S * rate), 2 * _FEWEST_FRAMES)
    both = slice(max(gap.start - side_frames, 0), gap.start), slice(gap.stop, gap.stop + side_frames)
    sides = [side for side in both if np.count_nonzero(~lost[side]) > 1]
    if not sides:
        return Estimate(filled[gap], variance)
    offset, wanted, noise = np.zeros((3, frames))
    fade = fade_out(frames)
    for side, share in (sides[0], fade), (sides[-1], fade[::-1]):
        known = filled[side][~lost[side]]
        offset += share * known.mean()
        wanted += share * known.var()
        noise += np.sqrt(share * known.var()) * _noise_like(filled[side] - known.mean(), frames, rng)

    level_frames = max(round(_LEVEL_S * rate), _FEWEST_FRAMES)
    estimate = filled[gap] - offset
    # A quiet estimate that is sure of itself, as one from another channel can be, is left quiet.
    held = _smooth(estimate**2, level_frames)
    missing = np.clip(wanted - held, 0, _DOUBT_ALLOWED * variance)
    from_edge = np.minimum(np.arange(1, frames + 1), np.arange(frames, 0, -1))
    inside = np.minimum(from_edge / max(_EDGE_S * rate, 4), 1)
    values = estimate + inside * noise * np.sqrt(missing / (wanted + 1e-300))
    # Narrow bands of noise beat, with each other and with the estimate.
    gain = np.minimum(np.sqrt((held + missing) / (_smooth(values**2, level_frames) + 1e-300)), _MOST_GAIN)
    values *= 1 + (gain - 1) * np.minimum(from_edge / level_frames, 1)
    return Estimate(offset + values, variance + _smooth((values - estimate) ** 2, level_frames))
