"""The lost samples of a circular signal, given its precision: the reciprocal of its power spectrum.

The system's matrix is the precision's circulant, cut down to the lost rows and columns. Gaps that lie
close together form a block, which is inverted exactly; conjugate gradients reconcile the blocks.
"""

import numpy as np
from scipy import fft, linalg

from burstmend.operators._dsp.kernels import Indices, durbin
from burstmend.operators._samples import Floats

_MOST_DENSE = 256  # lost samples in a block that is factored outright
_MOST_ISLANDS = 160  # known samples inside a block that is inverted as one Toeplitz matrix
_MOST_ITERATIONS = 40
_TOLERANCE = 3e-3  # of the residual's energy, where the model's own errors have 1 for each sample
_RIDGE = 1e-13


def _cholesky(matrix: Floats) -> tuple[Floats, bool]:
    """Factor a matrix that rounding may have left a little short of positive definite."""
    ridge = _RIDGE * np.abs(matrix.diagonal()).max() + 1e-300
    while True:
        try:
            return linalg.cho_factor(matrix, lower=True, check_finite=False)
        except linalg.LinAlgError:
            ridge *= 100
            matrix = matrix + ridge * np.eye(len(matrix))


class _DenseBlock:
    def __init__(self, kernel: Floats, offsets: Indices) -> None:
        self._factor = _cholesky(kernel[np.abs(offsets[:, None] - offsets)])

    def solve(self, right: Floats) -> Floats:
        return linalg.cho_solve(self._factor, right, check_finite=False)

    def inverse_diagonal(self) -> Floats:
        return linalg.lapack.dpotri(self._factor[0], lower=True)[0].diagonal()


class _ToeplitzBlock:
    """Inverts a whole span by Gohberg and Semencul's formula, then pins the known islands inside it."""

    def __init__(self, kernel: Floats, offsets: Indices) -> None:
        self._offsets, self._span = offsets, int(offsets[-1]) + 1
        model, error = durbin(kernel[: self._span])
        # The inverse is U Uᵀ − V Vᵀ, for the lower triangular Toeplitz matrices of these two rows.
        self._generators = np.zeros((2, self._span))
        self._generators[0], self._generators[1, 1:] = model, model[:0:-1]
        self._generators /= np.sqrt(error)
        self._size = fft.next_fast_len(2 * self._span, real=True)
        self._spectra = fft.rfft(self._generators, self._size)
        self._islands = np.delete(np.arange(self._span), offsets) if self._span > len(offsets) else None
        if self._islands is not None:
            mirrored = np.pad(self._generators[:, ::-1], ((0, 0), (0, self._span)))
            rows = np.lib.stride_tricks.sliding_window_view(mirrored, self._islands[-1] + 1, axis=1)
            u, v = self._island_rows = rows[:, self._span - 1 - self._islands]
            self._pins = _cholesky(u @ u.T - v @ v.T)

    def _invert(self, right: Floats) -> Floats:
        halfway = fft.irfft(self._spectra.conj() * fft.rfft(right, self._size), self._size)
        u, v = fft.rfft(halfway[:, : self._span], self._size) * self._spectra
        return fft.irfft(u - v, self._size)[: self._span]

    def solve(self, right: Floats) -> Floats:
        if self._islands is None:
            return self._invert(right)
        spread = np.zeros(self._span)
        spread[self._offsets] = right
        spread[self._islands] = -linalg.cho_solve(self._pins, self._invert(spread)[self._islands])
        return self._invert(spread)[self._offsets]

    def inverse_diagonal(self) -> Floats:
        u, v = self._generators
        diagonal = np.cumsum(u * u - v * v)
        if self._islands is not None:
            u, v = fft.rfft(self._island_rows, self._size) * self._spectra[:, None]
            columns = fft.irfft(u - v, self._size)[:, : self._span]
            diagonal -= np.sum(linalg.solve_triangular(self._pins[0], columns, lower=True) ** 2, axis=0)
        return np.abs(diagonal[self._offsets])


def split_into_blocks(where: Indices) -> list[slice]:
    """Cut the lost positions, at their widest separations, into parts that are cheap to invert."""
    blocks, pending = [], [slice(0, len(where))] if len(where) else []
    while pending:
        part = pending.pop()
        positions = where[part]
        count = len(positions)
        if count <= _MOST_DENSE or positions[-1] + 1 - positions[0] - count <= _MOST_ISLANDS:
            blocks.append(part)
            continue
        off_centre = np.abs(np.arange(1, count) / count - 0.5)  # breaks ties
        cut = part.start + 1 + int(np.argmax(np.diff(positions) - off_centre))
        pending += [slice(cut, part.stop), slice(part.start, cut)]
    return blocks


class GapSystem:
    """The equations for the samples at `where`, which `split_into_blocks` cut into `parts`."""

    def __init__(self, precision: Floats, where: Indices, parts: list[slice]) -> None:
        self._precision = precision + _RIDGE * precision.mean()
        self._where, self._parts = where, parts
        kernel = fft.irfft(self._precision)
        self._blocks: list[_DenseBlock | _ToeplitzBlock] = []
        for part in parts:
            offsets = where[part] - where[part.start]
            count, islands = len(offsets), offsets[-1] + 1 - len(offsets)
            dense = count <= (_MOST_DENSE if islands else 64)
            self._blocks.append((_DenseBlock if dense else _ToeplitzBlock)(kernel, offsets))

    def _gradient(self, signal: Floats) -> Floats:
        return fft.irfft(fft.rfft(signal) * self._precision)[self._where]

    def _solve_blocks(self, right: Floats) -> Floats:
        return np.concatenate([b.solve(right[p]) for b, p in zip(self._blocks, self._parts, strict=True)])

    def solve(self, right: Floats) -> Floats:
        direction = self._solve_blocks(right)
        if len(self._blocks) == 1:
            return direction
        solution, spread = np.zeros(len(right)), np.zeros(2 * len(self._precision) - 2)
        energy = right @ direction
        for _ in range(_MOST_ITERATIONS):
            if not energy > _TOLERANCE * len(right):
                break
            spread[self._where] = direction
            image = self._gradient(spread)
            step = energy / (direction @ image)
            solution += step * direction
            right = right - step * image
            correction = self._solve_blocks(right)
            previous, energy = energy, right @ correction
            direction = correction + energy / previous * direction
        return solution

    def refill(self, signal: Floats) -> Floats:
        """A copy of `signal` whose lost samples have moved to their most likely values."""
        filled = signal.copy()
        if self._blocks:
            filled[self._where] -= self.solve(self._gradient(signal))
        return filled

    def variance(self, frames: slice) -> Floats:
        """The squared error that the model expects of each of these frames, were the other blocks known."""
        variance = np.zeros(2 * len(self._precision) - 2)
        for block, part in zip(self._blocks, self._parts, strict=True):
            where = self._where[part]
            if where[0] < frames.stop and where[-1] >= frames.start:
                variance[where] = block.inverse_diagonal()
        return variance[frames]
