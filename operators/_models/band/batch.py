"""Solves many tiles at once, picking each one's regulariser from its data.

Tiles that share a pattern are stacked. Each product stays a matrix times one vector: a matrix product would
round differently with the number of tiles, and so with the caller's block size.
"""

import math
from typing import NamedTuple

import numpy as np

from burstmend.operators._samples import Floats, Mask

from .basis import HIGHEST_LEVEL, noise_level
from .solver import Recovery, WindowSolver
from .tiles import Tile

_UNMEASURED_NOISE = 1e-6  # ε until some window has had enough redundancy to show the noise
_FEWEST_TRUSTED_SAMPLES, _DOUBTED_NOISE = 32, 0.1
_SUSPICIOUS_PEAK = 5.0  # in RMS of the known samples


class OpenTile(NamedTuple):
    """A tile whose core the band limit does not determine."""

    signal: int
    number: int
    noise_power: float
    power: float  # of f


class _Stack(NamedTuple):
    """Tiles with one pattern."""

    numbers: np.ndarray
    unknown: Mask
    known: int
    core: tuple[int, int]
    offsets: np.ndarray  # of each tile's first sample among all channels' samples
    channels: int
    windows: Floats


def _times(matrix: Floats, vectors: Floats) -> Floats:
    return np.matmul(matrix, vectors[:, :, None])[:, :, 0]


def _energies(vectors: Floats) -> Floats:
    return np.matmul(vectors[:, None, :], vectors[:, :, None])[:, 0, 0]


class BatchSolver:
    """Remembers each signal's last measured noise. `noise_rms` replaces the measurement."""

    def __init__(self, solver: WindowSolver, noise_rms: float | None) -> None:
        self._solver, self._noise_rms = solver, noise_rms
        self._measured: dict[int, float] = {}

    def reset(self) -> None:
        self._measured.clear()

    def solve(
        self, samples: Floats, unknown: Mask, tiles: list[Tile], noise_floor_rms: float
    ) -> tuple[Floats, list[OpenTile]]:
        """The values and variances of the cores' unknowns, as (2, frames, channels), and the open tiles."""
        width = self._solver.band.width
        known = np.where(unknown, 0, samples)
        signals = [slice(first, first + width) for first in range(0, samples.shape[1], width)]
        stacks = self._stacks([known[:, s].ravel() for s in signals], [unknown[:, s] for s in signals], tiles)
        powers, noise_powers = self._powers(stacks, len(signals), len(tiles), noise_floor_rms)
        solution, open_tiles = np.zeros((2, samples.size)), []
        for stack in stacks:
            is_open = self._solve_stack(stack, powers[stack.numbers], noise_powers[stack.numbers], solution)
            for number in stack.numbers[is_open].tolist():
                signal, tile = divmod(number, len(tiles))
                open_tiles.append(OpenTile(signal, tile, noise_powers[number], powers[number]))
        return solution.reshape(2, *samples.shape), sorted(open_tiles)

    def _stacks(self, flats: list[Floats], unknowns: list[Mask], tiles: list[Tile]) -> list[_Stack]:
        width, channels = self._solver.band.width, self._solver.band.width * len(flats)
        alike: dict[tuple[bytes, int, int], list[tuple[int, int, Floats]]] = {}
        for signal, (flat, pattern) in enumerate(zip(flats, map(np.ndarray.tobytes, unknowns), strict=True)):
            for number, (first, end, start, stop) in enumerate(tiles, signal * len(tiles)):
                if 1 in pattern[width * start : width * stop]:
                    span = slice(width * first, width * end)
                    member = number, first * channels + signal * width, flat[span]
                    alike.setdefault((pattern[span], start - first, stop - first), []).append(member)
        stacks = []
        for (pattern, start, stop), members in alike.items():
            numbers, offsets, windows = map(np.array, zip(*members, strict=True))
            unknown = np.frombuffer(pattern, bool).reshape(-1, width)
            stacks.append(
                _Stack(numbers, unknown, pattern.count(0), (start, stop), offsets, channels, windows)
            )
        return stacks

    def _powers(
        self, stacks: list[_Stack], signals: int, tiles: int, noise_floor_rms: float
    ) -> tuple[Floats, Floats]:
        """Of f and of the noise, in each tile of each signal."""
        powers, noise_powers, is_scant = np.zeros((3, signals * tiles))
        for stack in stacks:
            is_scant[stack.numbers] = stack.known < _FEWEST_TRUSTED_SAMPLES
            powers[stack.numbers] = _energies(stack.windows) / (
                max(stack.known, 1) * self._solver.band.mean_power
            )
            if self._noise_rms is None and len(probes := self._solver.probes(stack.unknown)):
                noise_powers[stack.numbers] = _energies(_times(probes, stack.windows)) / len(probes)
        if self._noise_rms is not None:
            return powers, noise_powers + self._noise_rms**2
        unmeasured, settled = 0.0 if noise_floor_rms else _UNMEASURED_NOISE, []
        for number, (measured, power) in enumerate(zip(noise_powers.tolist(), powers.tolist(), strict=True)):
            if measured:  # silence tells nothing of the noise
                self._measured[number // tiles] = measured
            settled.append(max(self._measured.get(number // tiles, unmeasured * power), noise_floor_rms**2))
        # So few samples cannot show whether they obey the band limit, and get little trust.
        return powers, np.maximum(settled, _DOUBTED_NOISE * powers * is_scant)

    def _solve_stack(self, stack: _Stack, powers: Floats, noise_powers: Floats, solution: Floats) -> Mask:
        """Write into `solution`; returns which tiles are open."""
        is_open = np.full(len(powers), stack.known < stack.unknown.size // 4)
        by_level: dict[int, list[int]] = {}
        for index, (noise_power, power) in enumerate(
            zip(noise_powers.tolist(), powers.tolist(), strict=True)
        ):
            if power:  # silence stays silence
                by_level.setdefault(noise_level(noise_power, power), []).append(index)

        def store(indices: np.ndarray, recovery: Recovery, values: Floats) -> None:
            frames, channels = np.divmod(recovery.rows, stack.unknown.shape[1])
            places = stack.offsets[indices, None] + (frames * stack.channels + channels)
            solution[0][places] = values
            solution[1][places] = (
                noise_powers[indices, None] * recovery.noise_gain + powers[indices, None] * recovery.blindness
            )
            is_open[indices] = recovery.is_open

        for level, members in by_level.items():
            indices = np.array(members)
            recovery = self._solver.recovery(stack.unknown, stack.core, level, uses=len(members))
            values = _times(recovery.gain, stack.windows[indices])
            store(indices, recovery, values)
            for row in np.flatnonzero((values**2).max(axis=1) > _SUSPICIOUS_PEAK**2 * powers[indices]):
                window, power = stack.windows[members[row]], powers[members[row]]
                store(indices[row : row + 1], *self._calmed(stack, window, power, level))
        return is_open

    def _calmed(self, stack: _Stack, window: Floats, power: float, level: int) -> tuple[Recovery, Floats]:
        """Raise ε while the solution is both large and at its mercy.

        Too small an ε amplifies whatever breaks the band limit. A real peak in the gap stays put as ε grows.
        """
        recovery = self._solver.recovery(stack.unknown, stack.core, level)
        values = recovery.gain @ window
        while level < HIGHEST_LEVEL and (peak := abs(values).max()) > _SUSPICIOUS_PEAK * math.sqrt(power):
            level = min(level + 2, HIGHEST_LEVEL)
            calmer = self._solver.recovery(stack.unknown, stack.core, level)
            calmer_values = calmer.gain @ window
            if abs(values - calmer_values).max() < 0.1 * peak and peak < 100 * abs(window).max():
                break
            recovery, values = calmer, calmer_values
        return recovery, values
