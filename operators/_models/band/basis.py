"""The covariance K of a finite window under the band limit, diagonalised once per window size."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from burstmend.operators._errors import ParameterError
from burstmend.operators._samples import Floats

# ε, the noise-to-signal power, is rounded to 10**level so that the cache still hits.
LOWEST_LEVEL = -14  # float64 knows K's eigenvalues no better
HIGHEST_LEVEL = 1


def check_ratio(ratio: float) -> None:
    if not 0 < ratio < 1:
        raise ParameterError(f"the ratio must lie strictly between 0 and 1, not {ratio!r}")


def noise_level(noise_power: float, signal_power: float) -> int:
    if noise_power >= signal_power * 10.0**HIGHEST_LEVEL:
        return HIGHEST_LEVEL
    return round(math.log10(max(noise_power / signal_power, 10.0**LOWEST_LEVEL)))


@dataclass(frozen=True)
class Band:
    """A band limit. With `pairs`, r is the paper's ω t₀ / 2π; without, the band over half the rate."""

    ratio: float
    pairs: bool

    def __post_init__(self) -> None:
        check_ratio(self.ratio)

    @property
    def width(self) -> int:
        """Channels that make up one signal."""
        return 2 if self.pairs else 1

    @property
    def mean_power(self) -> float:
        """Of a sample, relative to f's: f′/ω has a third of it when the band is full."""
        return 2 / 3 if self.pairs else 1.0

    @property
    def side_frames(self) -> int:
        """Context on each side. The window's redundancy, not its length, sets the accuracy."""
        wanted = 19 / (1 - self.ratio) * (2 / self.width)
        return min(max(16 * math.ceil(wanted / 16), 64), 640 // self.width)

    def covariance(self, frames: int) -> Floats:
        """K for a full, flat band of unit power, with the samples in interleaved order."""
        from scipy.special import spherical_jn

        phase = math.pi * self.width * self.ratio * np.arange(frames)
        j0, j1, j2 = (spherical_jn(order, phase) for order in range(3))
        return self.covariance_from_lags(j0, -j1, (j0 - 2 * j2) / 3)

    def covariance_from_lags(self, of_f: Floats, slope_with_f: Floats, of_slope: Floats) -> Floats:
        """K from three covariances at lags 0, 1, ...: of f, of f′/ω with an earlier f, and of f′/ω."""
        from scipy.linalg import toeplitz

        if not self.pairs:
            return toeplitz(of_f)
        matrix = np.empty((2 * len(of_f), 2 * len(of_f)))
        matrix[0::2, 0::2], matrix[1::2, 1::2] = toeplitz(of_f), toeplitz(of_slope)
        matrix[1::2, 0::2] = toeplitz(slope_with_f, -slope_with_f)
        matrix[0::2, 1::2] = matrix[1::2, 0::2].T
        return matrix


@dataclass(frozen=True)
class Basis:
    eigenvalues: Floats
    eigenvectors: Floats
    null_vectors: Floats  # rows along which the signal has no power, so that only noise shows

    def residual_matrix(self, level: int) -> Floats:
        """I − S = V diag(ε / (λ + ε)) Vᵀ, formed directly: subtracting S from I would cancel every digit."""
        epsilon = 10.0**level
        half = self.eigenvectors * np.sqrt(epsilon / (self.eigenvalues + epsilon))
        return half @ half.T


@lru_cache(maxsize=8)
def window_basis(band: Band, frames: int) -> Basis:
    eigenvalues, eigenvectors = np.linalg.eigh(band.covariance(frames))
    null_vectors = np.ascontiguousarray(eigenvectors[:, eigenvalues < 10.0**LOWEST_LEVEL].T)
    return Basis(np.maximum(eigenvalues, 0), eigenvectors, null_vectors)
