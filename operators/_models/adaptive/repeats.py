"""Finds where a gap's surroundings are heard again, as loops and sampled instruments are."""

import numpy as np
from scipy import fft

from burstmend.operators._samples import Floats, Mask

_ALIKE_ABOVE = 0.8  # correlation


def find_repeat(samples: Floats, lost: Mask, mended: Mask, target: slice, margin_frames: int) -> int | None:
    """How many frames later, or earlier if negative, the margins of the target recur around intact sound."""
    start, stop = target.start - margin_frames, target.stop + margin_frames
    if start < 0 or stop > len(samples) or lost[start:stop].all():
        return None
    weights = np.sin(np.pi * (np.arange(stop - start) + 0.5) / (stop - start)) ** 2 * ~lost[start:stop]
    centred = np.where(lost, 0, samples - samples[~lost].mean())
    pattern, places = centred[start:stop], len(samples) - (stop - start) + 1
    size = fft.next_fast_len(len(samples), real=True)
    spectra = fft.rfft([centred, centred**2], size) * fft.rfft([pattern * weights, weights], size).conj()
    products, energies = fft.irfft(spectra, size)[:, :places]
    own_energy = pattern**2 @ weights
    likeness = np.abs(products) / np.sqrt(np.maximum(energies, 1e-4 * own_energy) * own_energy + 1e-200)

    flaws = np.r_[0, np.cumsum(lost | mended)]
    frames = target.stop - target.start
    likeness[(flaws[frames:] - flaws[:-frames])[margin_frames : margin_frames + places] > frames // 20] = 0
    # Anything this near is already in the spectrum.
    likeness[max(2 * start - stop, 0) : stop] = 0
    best = int(likeness.argmax())
    return best - start if likeness[best] > _ALIKE_ABOVE else None
