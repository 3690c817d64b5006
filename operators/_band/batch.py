"""Solves many tiles of one signal at once, picking each one's regulariser from its data.

Tiles that share a pattern are stacked. Each product stays a matrix times one vector: a matrix product would
round differently with the number of tiles, and so with the caller's block size.
"""

import math
from typing import NamedTuple

import numpy as np

from .._samples import Floats, Mask
from .basis import HIGHEST_LEVEL, noise_level
from .solver import Recovery, WindowSolver
from .tiles import Tile

_UNMEASURED_NOISE = 1e-6  # ε until some window has had enough redundancy to show the noise
_SUSPICIOUS_PEAK = 5.0  # in RMS of the known samples


class OpenTile(NamedTuple):
    """A tile whose core the band limit does not determine."""

    number: int
    noise_power: float
    power: float  # of f


class _Stack(NamedTuple):
    """Tiles with one pattern."""

    numbers: np.ndarray
    unknown: Mask
    core: tuple[int, int]
    offsets: np.ndarray  # of each tile in the flat signal
    windows: Floats


def _times(matrix: Floats, vectors: Floats) -> Floats:
    return np.matmul(matrix, vectors[:, :, None])[:, :, 0]


def _energies(vectors: Floats) -> Floats:
    return np.matmul(vectors[:, None, :], vectors[:, :, None])[:, 0, 0]


class SignalSolver:
    """For one signal, whose last measured noise it remembers. `noise_rms` replaces the measurement."""

    def __init__(self, solver: WindowSolver, noise_rms: float | None) -> None:
        self._solver, self._is_measuring = solver, noise_rms is None
        self._noise_power = np.nan if noise_rms is None else noise_rms**2

    def solve(
        self, samples: Floats, unknown: Mask, tiles: list[Tile], noise_floor_rms: float
    ) -> tuple[Floats, list[OpenTile]]:
        """The values and variances of the cores' unknowns, as (2, frames, width), and the open tiles."""
        stacks = self._stacks(np.where(unknown, 0, samples).ravel(), unknown, tiles)
        powers, noise_powers = self._powers(stacks, len(tiles), noise_floor_rms)
        solution, open_tiles = np.zeros((2, samples.size)), []
        for stack in stacks:
            power, noise_power = powers[stack.numbers], noise_powers[stack.numbers]
            is_open = self._solve_stack(stack, power, noise_power, solution)
            open_tiles += [OpenTile(n, noise_powers[n], powers[n]) for n in stack.numbers[is_open].tolist()]
        return solution.reshape(2, *samples.shape), sorted(open_tiles)

    def _stacks(self, flat: Floats, unknown: Mask, tiles: list[Tile]) -> list[_Stack]:
        width, pattern = unknown.shape[1], unknown.tobytes()
        alike: dict[tuple[bytes, int, int], list[int]] = {}
        for number, (first, end, start, stop) in enumerate(tiles):
            alike.setdefault((pattern[width * first : width * end], start - first, stop - first), []).append(
                number
            )
        stacks = []
        for numbers in alike.values():
            tile = tiles[numbers[0]]
            if np.count_nonzero(unknown[tile.start : tile.stop]):
                offsets, size = (
                    [width * tiles[number].first for number in numbers],
                    width * (tile.end - tile.first),
                )
                windows = np.array([flat[offset : offset + size] for offset in offsets])
                stacks.append(
                    _Stack(
                        np.array(numbers),
                        unknown[tile.first : tile.end],
                        tile.core,
                        np.array(offsets),
                        windows,
                    )
                )
        return stacks

    def _powers(self, stacks: list[_Stack], count: int, noise_floor_rms: float) -> tuple[Floats, Floats]:
        """Of f and of the noise, in each tile."""
        powers, noise_powers = np.zeros(count), [np.nan] * count
        for stack in stacks:
            known = max(stack.unknown.size - int(np.count_nonzero(stack.unknown)), 1)
            powers[stack.numbers] = _energies(stack.windows) / (known * self._solver.band.mean_power)
            if self._is_measuring and len(probes := self._solver.probes(stack.unknown)):
                measured = _energies(_times(probes, stack.windows)) / len(probes)
                for number, noise_power in zip(stack.numbers.tolist(), measured.tolist(), strict=True):
                    noise_powers[number] = noise_power or np.nan  # silence tells nothing of the noise
        for number, noise_power in enumerate(noise_powers):
            noise_powers[number] = self._noise_power = (
                self._noise_power if math.isnan(noise_power) else noise_power
            )
        if not self._is_measuring:
            return powers, np.array(noise_powers)
        unmeasured = 0.0 if noise_floor_rms else _UNMEASURED_NOISE * powers
        return powers, np.maximum(
            np.where(np.isnan(noise_powers), unmeasured, noise_powers), noise_floor_rms**2
        )

    def _solve_stack(self, stack: _Stack, powers: Floats, noise_powers: Floats, solution: Floats) -> Mask:
        """Write into `solution`; returns which tiles are open."""
        is_open = np.full(len(powers), np.count_nonzero(stack.unknown) > 0.75 * stack.unknown.size)
        by_level: dict[int, list[int]] = {}
        for index, (noise_power, power) in enumerate(
            zip(noise_powers.tolist(), powers.tolist(), strict=True)
        ):
            if power:  # silence stays silence
                by_level.setdefault(noise_level(noise_power, power), []).append(index)

        def store(indices: np.ndarray, recovery: Recovery, values: Floats) -> None:
            places = stack.offsets[indices, None] + recovery.rows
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
