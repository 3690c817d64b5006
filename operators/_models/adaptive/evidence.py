"""What a scene says about each frequency: its power at many resolutions, before, in and after the target."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from burstmend.operators._dsp.kernels import compiled

from .scene import NOISE_FLOOR, Scene, Singles, hann

SCALES = 7  # window lengths, each half the last
_FIRST_AVERAGED_SCALE = 3
_AVERAGED_WINDOWS = 4  # on each side
_SPECTRA = 4 + 3 * (SCALES - 1) + SCALES - _FIRST_AVERAGED_SCALE
# Spectra that are also compared with their own neighbouring bins: (row, bins on each side)
_CONTRASTS = ((0, 2), (0, 10), (2, 2), (3, 2))
PER_BIN = _SPECTRA + len(_CONTRASTS) + 4
OVERALL = 12


class Evidence(NamedTuple):
    baseline: Singles  # (bins,): the mean of the log spectra
    per_bin: Singles  # (PER_BIN, bins), of about unit size, and free of the signal's level and rate
    overall: Singles  # (OVERALL,): the same for every bin


@compiled
def _cut(signal: Singles, window: Singles, centres: NDArray[np.intp], size: int) -> Singles:
    pieces = np.zeros((len(centres), size), np.float32)
    for row, centre in enumerate(centres):
        start = min(max(centre - len(window) // 2, 0), len(signal) - len(window))
        source, piece = signal[start : start + len(window)], pieces[row]
        for i in range(len(window)):
            piece[i] = source[i] * window[i]
    return pieces


@compiled
def _power(spectra: NDArray[np.complex64]) -> Singles:
    return spectra.real**2 + spectra.imag**2 + np.float32(NOISE_FLOOR)


@compiled
def _stretch(coarse: Singles, fine: Singles) -> None:
    """Interpolate each row linearly to a whole multiple of its resolution."""
    factor = (fine.shape[1] - 1) // (coarse.shape[1] - 1)
    for row in range(len(coarse)):
        source, result = coarse[row], fine[row]
        for step in range(factor):
            share, spaced = np.float32(step / factor), result[step::factor]
            for i in range(len(source) - 1):
                spaced[i] = source[i] + share * (source[i + 1] - source[i])
        result[-1] = source[-1]


@compiled
def _above_neighbours(values: Singles, reach: int, result: Singles) -> None:
    """Each value less the mean of those within `reach`, mirrored at the ends."""
    width = 2 * reach + 1
    padded = np.empty(len(values) + 2 * reach, np.float32)
    middle = padded[reach:]
    for i in range(len(values)):
        middle[i] = result[i] = values[i]
    for i in range(reach):
        padded[i], middle[len(values) + i] = values[reach - i], values[-2 - i]
    for shift in range(width):
        shifted = padded[shift:]
        for i in range(len(values)):
            result[i] -= shifted[i] * np.float32(1 / width)


@lru_cache(maxsize=16)
def _octaves(bins: int) -> Singles:
    return (np.log(np.arange(bins) + 4) / 2 - 3).astype(np.float32)


def _log_spectra(scene: Scene, rows: Singles) -> None:
    signal, start, stop = scene.signal.astype(np.float32), scene.target.start, scene.target.stop
    frames = len(signal)
    rows[0], rows[1] = scene.log_spectrum, scene.first_log_spectrum
    np.log(_power(fft.rfft([signal * np.float32(frames**-0.5), signal * hann(frames)])), out=rows[2:4])
    row = 4
    for scale in range(1, SCALES):
        length = frames >> scale
        steps = _AVERAGED_WINDOWS if scale >= _FIRST_AVERAGED_SCALE else 0
        centres = [(start + stop) // 2]
        for step in range(steps + 1):
            away = int(length * (0.3 + step / 2))
            centres += [start - away, stop + away]
        power = _power(fft.rfft(_cut(signal, hann(length), np.array(centres), 2 * length)))
        if steps:
            power[3] = power[1:].mean(axis=0)
        kept = np.log(power[:4])
        _stretch(kept, rows[row : row + len(kept)])
        row += len(kept)


def _describe_losses(scene: Scene) -> list[float]:
    """How long the target is, and how much is lost in it and at three distances on each side."""
    lost, start, stop = scene.lost, scene.target.start, scene.target.stop
    frames = len(lost)
    shares = []
    for reach in frames // 64, frames // 16, frames // 3:
        shares += [3 * np.count_nonzero(lost[start - reach : start]) / reach]
        shares += [3 * np.count_nonzero(lost[stop : stop + reach]) / reach]
    inside = lost[scene.target]
    count, gaps = np.count_nonzero(inside), 1 + np.count_nonzero(inside[1:] > inside[:-1])
    lengths = [np.log(length / frames) / 2 + 2 for length in (len(inside), count / gaps)]
    return [*shares, *lengths, 2 - 2 * count / len(inside)]


def gather(scene: Scene, rounds_done: int) -> Evidence:
    per_bin = np.empty((PER_BIN, len(scene.log_spectrum)), np.float32)
    spectra = per_bin[:_SPECTRA]
    _log_spectra(scene, spectra)
    for place, (row, reach) in enumerate(_CONTRASTS, _SPECTRA):
        _above_neighbours(spectra[row], reach, per_bin[place])
    baseline = spectra.mean(axis=0)
    spectra -= baseline
    _above_neighbours(baseline, 4, per_bin[-4])
    _above_neighbours(baseline, 32, per_bin[-3])
    per_bin[-2], per_bin[-1] = (baseline - baseline.max()) / 5 + 2, _octaves(len(baseline))
    overall = [*_describe_losses(scene), rounds_done == 0, rounds_done > 1, 1]
    return Evidence(baseline, per_bin, np.array(overall, np.float32))
