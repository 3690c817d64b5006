"""Pairs as an imperfect instrument delivers them."""

import numpy as np

from burstmend.operators._samples import Floats


def sampled_pairs(
    signal: Floats,
    ratio: float = 0.7,
    *,
    gain: float = 1.0,
    delay_frames: float = 0.0,
    corner: float = np.inf,
) -> Floats:
    """Pairs at half the signal's rate, of its part within the band.

    The second channel is f′/ω times `gain`, late, and behind a one-pole low-pass at `corner` times the band.
    """
    spectrum = np.fft.rfft(signal[: len(signal) // 2 * 2])
    cycles = np.linspace(0, 1, len(spectrum))  # a pair
    spectrum *= cycles < 0.999 * ratio
    slope = 1j * cycles / ratio
    response = gain * slope * np.exp(-2j * np.pi * cycles * delay_frames) / (1 + slope / corner)
    return np.fft.irfft([spectrum, spectrum * response])[:, ::2].T.copy()
