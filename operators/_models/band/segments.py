"""The equations that a stretch of pairs gives for the second channel's response H.

Below 1 − r cycles a frame nothing aliases, so the spectra obey Y₂ = H Y₁ but for noise and four nuisances:
offsets, drift, lost samples, and the stretch's cut ends. Each nuisance spans few directions, which are
projected out. No taper is needed, so the noise stays white and the equations are exact.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from burstmend.operators._samples import Floats, Mask

from .factors import cholesky_with_ridge
from .instrument import Complexes

_MOST_SEGMENTS = 8
_SHORTEST_SEGMENT_FRAMES = 128
_EDGE_DEGREE = 32  # the cut ends add a smooth function of frequency; this degree leaves about −130 dB of it
_DRIFT_DEGREE = 2
_FEWEST_SPARE_EQUATIONS = 24
_FILL_RIDGE = 1e-13


class PairStretch(NamedTuple):
    """One pair's frames around a place of interest."""

    samples: Floats
    unknown: Mask
    centre: slice


def _as_real(lines: Complexes) -> Floats:
    """Each line's real and imaginary parts in turn, along the last axis."""
    return np.ascontiguousarray(lines).view(float)


@lru_cache(maxsize=16)
def nuisance_basis(frames: int, lines: int) -> Floats:
    """Orthonormal rows that span what cut ends and drift add to spectral lines 1 to `lines`."""
    degree = min(_EDGE_DEGREE, 2 * lines // 3)
    smooth = np.polynomial.legendre.legvander(np.arange(1, lines + 1) / lines, degree).T
    # A real signal's spectrum has an even real part and an odd imaginary one.
    ends = smooth * 1j ** np.arange(degree + 1)[:, None]
    powers = np.linspace(-1, 1, frames) ** np.arange(1, _DRIFT_DEGREE + 1)[:, None]
    drift = np.fft.rfft(powers)[:, 1 : lines + 1]
    return np.linalg.qr(_as_real(np.vstack([ends, drift])).T)[0].T


class Segment:
    """`frames` pairs, seen through their spectral lines up to `top_cycles`."""

    def __init__(self, samples: Floats, unknown: Mask, top_cycles: float) -> None:
        self.frames = len(samples)
        lines = int(top_cycles * self.frames)
        self.cycles = np.arange(1, lines + 1) / self.frames
        self.nuisances = nuisance_basis(self.frames, lines)
        self.spare_equations = 2 * lines - len(self.nuisances) - np.count_nonzero(unknown)
        self._is_whole = not unknown.any()
        rows = np.ascontiguousarray(samples.T)
        known = ~unknown.T
        means = np.sum(rows * known, axis=1) / np.maximum(known.sum(axis=1), 1)
        self.centred = (rows - means[:, None]) * known
        self.second_power = float(np.mean(self.centred[1] ** 2))
        self.spectra = np.fft.rfft(self.centred)[:, 1 : lines + 1]
        self._lost_frames = [np.flatnonzero(~row) for row in known]

    def equations(self, response: Complexes, gradient: Complexes) -> Floats:
        """Rows of what H leaves unexplained, of the second channel itself, and of H's effect by each field.

        The rows are scaled so that the sum of their squares is a power per sample.
        """
        first, second = self.spectra
        scale = np.sqrt(2 / (self.frames * self.spare_equations))
        if self._is_whole:
            return scale * self._projected(np.vstack([second - response * first, second, gradient * first]))

        from scipy.linalg import cho_solve

        in_first, in_second = (self._impulses(frames) for frames in self._lost_frames)
        size = abs(response).max() or 1.0
        losses = self._projected(np.vstack([in_first * (response / size), in_second]))
        factor = cholesky_with_ridge(losses @ losses.T, _FILL_RIDGE * len(response))[0], True
        unexplained = self._projected(second - response * first)
        fills = cho_solve(factor, losses @ unexplained, check_finite=False)
        first = first + fills[: len(in_first)] / size @ in_first
        rows = np.vstack([unexplained, self._projected(np.vstack([second, gradient * first]))])
        return scale * (rows - cho_solve(factor, losses @ rows.T, check_finite=False).T @ losses)

    def _impulses(self, frames: np.ndarray) -> Complexes:
        lines = np.arange(1, len(self.cycles) + 1)
        return _unit_roots(self.frames)[np.outer(frames, lines) % self.frames]

    def _projected(self, lines: Complexes) -> Floats:
        rows = _as_real(lines)
        return rows - (rows @ self.nuisances.T) @ self.nuisances


@lru_cache(maxsize=8)
def _unit_roots(count: int) -> Complexes:
    return np.exp(-2j * np.pi * np.arange(count) / count)


def cut_segments(stretch: PairStretch, top_cycles: float) -> list[Segment]:
    """Those that say something, outward from the centre, and the one that follows it first."""
    samples, unknown, centre = stretch
    frames = 512 if top_cycles > 0.18 else 1024
    while frames >= _SHORTEST_SEGMENT_FRAMES and top_cycles * frames >= _FEWEST_SPARE_EQUATIONS:
        after = range(centre.stop, len(samples) - frames + 1, frames)
        before = range(centre.start - frames, -1, -frames)
        starts = sorted([*after, *before], key=lambda start: abs(start + frames / 2 - centre.stop - 1))
        segments = []
        for start in starts[:_MOST_SEGMENTS]:
            segment = Segment(samples[start : start + frames], unknown[start : start + frames], top_cycles)
            if segment.spare_equations >= _FEWEST_SPARE_EQUATIONS and segment.centred.any():
                segments.append(segment)
        if segments:
            return segments
        frames //= 2
    return []
