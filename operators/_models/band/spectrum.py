"""Recovery under the spectrum that a signal has just had, in place of a flat one over its band."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from burstmend.operators._samples import Floats, Mask

from .basis import Band

HISTORY_FRAMES = 2048
_SEGMENT_FRAMES = 512
_FEWEST_FRAMES = 64
_GRID = 2048  # spectral lines per cycle a frame; the covariance repeats after so many lags
_FLOOR = 1e-5  # of the mean: the next moment may bring what the last did not have


class LearnedSpectrum:
    def __init__(self, band: Band, history: Floats) -> None:
        """`history` is one signal's (frames, width) just before the gap."""
        self._band = band
        edge = band.ratio * band.width / 2
        self._cycles = np.arange(int(edge * _GRID) + 2) / _GRID
        history = history[-HISTORY_FRAMES:]
        is_telling = len(history) >= _FEWEST_FRAMES and history.any()
        power = self._welch(history) if is_telling else np.ones(len(self._cycles))
        power[0] /= 2
        self._shape = power / power.sum() + _FLOOR / len(power)

    def recover(
        self, samples: Floats, unknown: Mask, noise_power: float, power: float
    ) -> tuple[Floats, Floats]:
        """The mean and variance of the unknowns, for a window whose f has about this power."""
        from scipy.linalg import cholesky, solve_triangular

        covariance, rows, known = self._covariance(len(samples)), unknown.ravel(), ~unknown.ravel()
        given = covariance[known][:, known] + max(noise_power / power, 1e-11) * np.eye(int(known.sum()))
        factor = cholesky(given, lower=True, check_finite=False)
        right = np.column_stack([covariance[known][:, rows], samples.ravel()[known]])
        whitened = solve_triangular(factor, right, lower=True, check_finite=False)
        cross, innovations = whitened[:, :-1], whitened[:, -1]
        open_share = np.maximum(np.diag(covariance)[rows] - np.einsum("ij,ij->j", cross, cross), 0)
        # How surprising the known samples are tells how far the spectrum can be trusted.
        return innovations @ cross, noise_power + open_share * np.mean(innovations**2)

    def _welch(self, history: Floats) -> Floats:
        frames = min(_SEGMENT_FRAMES, len(history))
        segments = sliding_window_view(history, frames, axis=0)[::-1][:: frames // 4]
        angle = np.pi * (np.arange(frames) + 0.5) / frames
        taper, bins = np.sin(angle) ** 2, np.arange(len(self._cycles)) % _GRID
        spectra = np.fft.fft(taper * segments[:, 0], _GRID)[:, bins]
        if self._band.pairs:
            # f alone is aliased. The derivative of the tapered f tells a frequency from its image.
            ratio = self._band.ratio
            slopes = taper * segments[:, 1] + np.sin(2 * angle) / (2 * ratio * frames) * segments[:, 0]
            step = np.minimum(self._cycles / (1 - ratio), 1)
            spectra = (1 - self._cycles * step) * spectra - 1j * ratio * step * np.fft.fft(slopes, _GRID)[
                :, bins
            ]
        return np.mean(abs(spectra) ** 2, axis=0)

    def _covariance(self, frames: int) -> Floats:
        slope = 1j * self._cycles / self._band.ratio
        lines = np.stack([self._shape, self._shape * slope, self._shape * abs(slope) ** 2])
        lags = np.fft.ifft(lines[:, :_GRID], _GRID, norm="forward").real[:, :frames]
        return self._band.covariance_from_lags(*lags)
