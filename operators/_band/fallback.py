"""What fills the samples that the band limit leaves open."""

from typing import NamedTuple

import numpy as np

from .._model import Fill, Model, Window
from .._samples import Floats
from .basis import Band
from .spectrum import LearnedSpectrum

# A solver window resolves a spectrum finely enough for gaps up to here; longer ones need the adaptive model.
LONGEST_SHORT_GAP_FRAMES = 32


class Tile(NamedTuple):
    """One solver window: its frames in the model's window, and its core's place in it and in the target."""

    frames: slice
    core: slice
    out: slice


class OpenTile(NamedTuple):
    """A tile of one signal whose core the band limit does not determine."""

    tile: Tile
    columns: slice
    noise_power: float
    power: float


def fill_open_tiles(band: Band, adaptive: Model, window: Window, tiles: list[OpenTile], fill: Fill) -> bool:
    """Improve one signal's part of `fill` in place, where a learned spectrum can. Returns whether it did."""
    columns = tiles[0].columns
    window = window._replace(
        samples=window.samples[:, columns], lost=window.lost[:, columns], mended=window.mended[:, columns]
    )
    values, variance = fill.values[:, columns], fill.variance[:, columns]
    wholly_lost = window.lost[window.target].all(axis=1)
    if np.diff(np.flatnonzero(np.r_[True, ~wholly_lost, True])).max() - 1 > LONGEST_SHORT_GAP_FRAMES:
        return _fill_long_gap(adaptive, window, max(tile.power for tile in tiles), values, variance)
    spectrum, improved = LearnedSpectrum(band, window.samples[: window.target.start]), False
    for (frames, core, out), _, noise_power, power in tiles:
        if not power:
            continue
        samples, unknown = window.samples[frames], window.lost[frames] | window.mended[frames]
        solution = np.zeros((2, *samples.shape))
        solution[:, unknown] = spectrum.recover(samples, unknown, noise_power, power)
        is_sane = abs(solution[0, core]).max() <= 2 * abs(samples).max()
        if is_sane and solution[1, core].sum() < 0.7 * variance[out].sum():
            (values[out], variance[out]), improved = solution[:, core], True
    return improved


def _fill_long_gap(adaptive: Model, window: Window, power: float, values: Floats, variance: Floats) -> bool:
    learned, lost = adaptive.fill(window), window.lost[window.target]
    # Deep in a gap, where the solver's window holds nothing, the band limit has no variance to offer.
    variance[lost & (variance == 0)] = power
    if power and learned.variance[lost].mean() > 0.9 * variance[lost].mean():
        return False  # a spectrum that predicts nothing would only add its own errors
    better = (learned.variance < variance) | (variance > 0.1 * power) | (power == 0)
    values[better], variance[better] = learned.values[better], learned.variance[better]
    return True
