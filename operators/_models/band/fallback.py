"""What fills the samples that the band limit leaves open."""

import numpy as np

from burstmend.operators._models.contract import Model, Window
from burstmend.operators._samples import Floats, Mask, runs_of

from .basis import Band
from .spectrum import LearnedSpectrum
from .tiles import Tile

# A solver window resolves a spectrum finely enough for gaps up to here; longer ones need the adaptive model.
LONGEST_SHORT_GAP_FRAMES = 32

OpenTiles = list[tuple[Tile, float, float]]  # each with its noise power and f's


def _longest_run(mask: Mask) -> int:
    """The most frames in a row that are true in every channel."""
    starts, stops = runs_of(np.asarray(mask.all(axis=1))).T
    return int((stops - starts).max(initial=0))


def fill_open_tiles(
    band: Band, adaptive: Model, window: Window, tiles: OpenTiles, values: Floats, variance: Floats
) -> bool:
    """Improve one signal's `values` in place, where a learned spectrum can. Returns whether it did."""
    if _longest_run(window.lost[window.target]) > LONGEST_SHORT_GAP_FRAMES:
        if _longest_run(~(window.lost | window.mended)) < LONGEST_SHORT_GAP_FRAMES:
            return False  # it could learn only from earlier fills, and would trust its own inventions
        return _fill_long_gap(adaptive, window, max(power for *_, power in tiles), values, variance)
    spectrum, improved = LearnedSpectrum(band, window.samples[: window.target.start]), False
    for tile, noise_power, power in tiles:
        if not power:
            continue
        frames, core = slice(tile.first, tile.end), slice(*tile.core)
        out = slice(tile.start - window.target.start, tile.stop - window.target.start)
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
