"""One window's system (I − S) Z = C, factored once per erasure pattern and noise level."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from burstmend.operators._samples import Floats, Mask

from .basis import HIGHEST_LEVEL, Band, window_basis
from .cache import FactorCache

_PROBES = 12  # their RMS is the noise to about 20%, well inside one level
_FEWEST_PROBES = 6


@dataclass(frozen=True)
class Recovery:
    """Z = gain @ window, for a window that is zero where it is unknown."""

    rows: NDArray[np.intp]  # the unknowns' places in the flat window
    gain: Floats
    noise_gain: Floats  # error power of each unknown per unit of noise power
    blindness: Floats  # and per unit of signal power: the share that the band limit leaves open
    is_open: bool  # the band limit does not determine them all

    @property
    def nbytes(self) -> int:
        return self.gain.nbytes + 3 * self.rows.nbytes


@lru_cache(maxsize=8)
def _directions(dimensions: int) -> Floats:
    return np.random.default_rng(0).normal(size=(dimensions, _PROBES))


class WindowSolver:
    """Patterns are (frames, width) masks of a window's unknown samples, so position plays no part."""

    def __init__(self, band: Band, cache: FactorCache) -> None:
        self.band, self.cache = band, cache

    def residual_matrix(self, frames: int, level: int) -> Floats:
        return self.cache.get((frames, level), lambda: window_basis(self.band, frames).residual_matrix(level))

    def probes(self, unknown: Mask) -> Floats:
        """Orthonormal rows that see neither the signal nor the unknowns; none if too much is lost."""
        return self.cache.get(unknown.tobytes(), lambda: self._find_probes(unknown))

    def recovery(self, unknown: Mask, core: tuple[int, int], level: int, *, uses: int = 0) -> Recovery:
        """For the unknowns in the core's frames. `uses` windows count as hits or misses."""
        key = unknown.tobytes(), core, level
        return self.cache.get(key, lambda: self._factor(unknown, core, level), uses=uses)

    def _find_probes(self, unknown: Mask) -> Floats:
        null_vectors = window_basis(self.band, len(unknown)).null_vectors
        rows = np.flatnonzero(unknown)
        count = min(_PROBES, len(null_vectors) - len(rows))
        if count < _FEWEST_PROBES:
            return np.empty((0, unknown.size))
        columns = np.hstack([null_vectors[:, rows], _directions(len(null_vectors))[:, :count]])
        return np.linalg.qr(columns)[0][:, len(rows) :].T @ null_vectors

    def _factor(self, unknown: Mask, core: tuple[int, int], level: int) -> Recovery:
        from scipy.linalg import lapack

        rows = np.flatnonzero(unknown)
        coupling = self.residual_matrix(len(unknown), level)[rows]
        factor, failed = lapack.dpotrf(coupling[:, rows], lower=True)
        if failed and level < HIGHEST_LEVEL:  # rounding outweighs so small an ε
            return self._factor(unknown, core, level + 1)
        wanted = slice(*np.searchsorted(rows, np.multiply(core, self.band.width)))
        gain = np.ascontiguousarray(-lapack.dpotrs(factor, coupling, lower=True)[0][wanted])
        gain[:, rows] = 0
        inverse_factor = lapack.dtrtri(factor, lower=True)[0][:, wanted]
        noise_gain = 1 + np.einsum("ij,ij->i", gain, gain)
        posterior = np.einsum("ij,ij->j", inverse_factor, inverse_factor)
        blindness = np.clip(10.0**level * (posterior - noise_gain), 0, 1)
        # Errors near the noise's own are not worth a learned spectrum's time.
        is_open = blindness.max() > min(max(30 * 10.0**level, 1e-3), 0.5)
        return Recovery(rows[wanted], gain, noise_gain, blindness, bool(is_open))
