"""The band-limited signal model: places windows over a target, and picks the regulariser from the data."""

import math
from collections.abc import Iterator
from itertools import groupby

import numpy as np

from .._model import Fill, Model, Window
from .._samples import Floats, Mask
from .basis import HIGHEST_LEVEL, LOWEST_LEVEL, Band, noise_level, window_basis
from .cache import DEFAULT_CACHE_BYTES, FactorCache
from .fallback import LONGEST_SHORT_GAP_FRAMES, OpenTile, Tile, fill_open_tiles
from .solver import Recovery, WindowSolver
from .spectrum import HISTORY_FRAMES

_CORE_FRAMES = (16, 64, 256)  # a window is one of these and two sides; few sizes, since each is diagonalised
SPAN_FRAMES = _CORE_FRAMES[-1]
_UNMEASURED_NOISE = 1e-6  # ε until some window has had enough redundancy to show the noise
_SUSPICIOUS_PEAK = 5.0  # in RMS of the known samples


def _core_frames(target_frames: int) -> int:
    for core in _CORE_FRAMES:
        if target_frames <= core:
            break
    return core


class BandModel:
    """Channels are (f, f′/ω) pairs, or single oversampled signals.

    `noise_rms` fixes the noise; otherwise it is measured, and never taken below `noise_floor_rms`.
    `learned` fills in where the band limit does not determine the samples.
    """

    def __init__(
        self,
        *,
        ratio: float,
        pairs: bool,
        noise_rms: float | None = None,
        learned: Model | None = None,
        cache_bytes: int = DEFAULT_CACHE_BYTES,
    ) -> None:
        self.band = Band(ratio, pairs)
        self.name = "derivative" if pairs else "band-limited"
        self.cache = FactorCache(cache_bytes)
        self.noise_floor_rms = 0.0
        self._solver = WindowSolver(self.band, self.cache)
        self._given_noise_power = None if noise_rms is None else noise_rms**2
        self._measured_noise_power: dict[int, float] = {}  # the latest, by the signal's first channel
        self._learned = learned
        self._side_frames = self.join_frames = self.band.side_frames
        self.span_frames = SPAN_FRAMES
        self.window_frames = self.span_frames + 2 * self._side_frames
        self.history_frames = max(
            self.window_frames, HISTORY_FRAMES, learned.history_frames if learned else 0
        )

    def context_frames(self, target_frames: int, longest_gap_frames: int) -> tuple[int, int]:
        before = max(self.window_frames, HISTORY_FRAMES)  # at the stream's end, the window slides back
        after = self._side_frames + max(_core_frames(target_frames) - target_frames, 0)
        if self._learned is None or longest_gap_frames <= LONGEST_SHORT_GAP_FRAMES:
            return before, after
        learned_before, learned_after = self._learned.context_frames(target_frames, longest_gap_frames)
        return max(before, learned_before), max(after, learned_after)

    def fill(self, window: Window) -> Fill:
        fill, open_tiles = self.solve(window)
        if not open_tiles:
            return fill
        name, guess = self.name, False
        for _, group in groupby(open_tiles, key=lambda open_tile: open_tile.columns):
            tiles = list(group)
            if self._learned and fill_open_tiles(self.band, self._learned, window, tiles, fill):
                name = f"{self.name}+adaptive"
            power = max(open_tile.power for open_tile in tiles)
            guess |= bool(fill.variance[:, tiles[0].columns].max() >= 0.5 * power)
        return fill._replace(model=name, guess=guess)

    def solve(self, window: Window) -> tuple[Fill, list[OpenTile]]:
        """Fill from the band limit alone, and list what that leaves open."""
        target, width = window.target, self.band.width
        filled = np.zeros((2, target.stop - target.start, window.samples.shape[1]))
        tiles, open_tiles = list(self._tiles(target, len(window.samples))), []
        for first in range(0, window.samples.shape[1], width):
            columns = slice(first, first + width)
            for tile in tiles:
                lost = window.lost[tile.frames, columns]
                if not np.count_nonzero(lost[tile.core]):
                    continue
                # An earlier repair is far noisier than a sample, so it is an unknown again.
                unknown = lost | window.mended[tile.frames, columns]
                flat = window.samples[tile.frames, columns].flatten()
                np.putmask(flat, unknown, 0)
                solution, noise_power, power, is_open = self._solve_tile(flat, unknown, first, tile.core)
                filled[:, tile.out, columns] = solution[:, tile.core]
                if is_open:
                    open_tiles.append(OpenTile(tile, columns, noise_power, power))
        return Fill(filled[0], filled[1], self.name), open_tiles

    def window_frames_for(self, target_frames: int) -> int:
        return _core_frames(target_frames) + 2 * self._side_frames

    def warm_up(self) -> None:
        """Diagonalise every window size, and form I − S for every level of the smallest."""
        sizes = [self.window_frames_for(core) for core in _CORE_FRAMES]
        for size in sizes:
            window_basis(self.band, size)
        for level in range(LOWEST_LEVEL, HIGHEST_LEVEL + 1):
            self._solver.residual_matrix(sizes[0], level)

    def precompute(self, lost: Mask, target: slice) -> None:
        """Factor, at every noise level, a target of a pattern that has clean sides."""
        for first in range(0, lost.shape[1], self.band.width):
            for unknown, _, _ in self._pattern_tiles(lost[:, first : first + self.band.width], target):
                self._solver.probes(unknown)
                for level in range(LOWEST_LEVEL, HIGHEST_LEVEL + 1):
                    self._solver.recovery(unknown, level, counted=False)

    def expected_error(self, lost: Mask, noise_power: float) -> Floats:
        """The error power over one signal's pattern, for a full band of unit power and clean sides."""
        error = np.zeros(lost.shape)
        for unknown, core, out in self._pattern_tiles(lost, slice(0, len(lost))):
            recovery = self._solver.recovery(unknown, noise_level(noise_power, 1))
            tile = np.zeros(unknown.shape)
            tile[unknown] = noise_power * recovery.noise_gain + recovery.blindness
            error[out] = tile[core]
        return error

    def reset(self) -> None:
        self._measured_noise_power.clear()

    def _pattern_tiles(self, lost: Mask, target: slice) -> Iterator[tuple[Mask, slice, slice]]:
        side = self.window_frames
        lost = np.pad(lost, ((side, side), (0, 0)))
        for frames, core, out in self._tiles(slice(side + target.start, side + target.stop), len(lost)):
            if lost[frames][core].any():
                yield lost[frames], core, out

    def _tiles(self, target: slice, available: int) -> Iterator[Tile]:
        for start in range(target.start, target.stop, self.span_frames):
            stop = min(start + self.span_frames, target.stop)
            size = min(self.window_frames_for(stop - start), available)
            first = max(min(start - self._side_frames, available - size), 0)
            core, out = slice(start - first, stop - first), slice(start - target.start, stop - target.start)
            yield Tile(slice(first, first + size), core, out)

    def _solve_tile(
        self, flat: Floats, unknown: Mask, signal: int, core: slice
    ) -> tuple[Floats, float, float, bool]:
        """Values and variances over the tile, its noise power and f's, and whether its core is open."""
        solution = np.zeros((2, flat.size))
        known = flat.size - int(np.count_nonzero(unknown))
        power = float(flat @ flat) / max(known, 1) / self.band.mean_power
        if power == 0:
            return solution.reshape(2, *unknown.shape), 0.0, 0.0, known < flat.size // 4
        noise_power = self._noise_power(flat, unknown, signal, power)
        recovery, values, level = self._stable_solution(flat, unknown, noise_level(noise_power, power), power)
        solution[0][recovery.rows] = values
        solution[1][recovery.rows] = noise_power * recovery.noise_gain + power * recovery.blindness
        # Errors near the noise's own are not worth a learned spectrum's time.
        tolerated = min(max(30 * 10.0**level, 1e-3), 0.5)
        is_open = recovery.worst_blindness > tolerated
        if is_open:
            frames = recovery.rows // self.band.width
            is_open = recovery.blindness[(frames >= core.start) & (frames < core.stop)].max() > tolerated
        return solution.reshape(2, *unknown.shape), noise_power, power, is_open

    def _noise_power(self, flat: Floats, unknown: Mask, signal: int, power: float) -> float:
        if self._given_noise_power is not None:
            return self._given_noise_power
        probes = self._solver.probes(unknown)
        if len(probes):
            seen = probes @ flat
            self._measured_noise_power[signal] = float(seen @ seen) / len(seen)
        unmeasured = 0.0 if self.noise_floor_rms else _UNMEASURED_NOISE * power
        return max(self._measured_noise_power.get(signal, unmeasured), self.noise_floor_rms**2)

    def _stable_solution(
        self, flat: Floats, unknown: Mask, level: int, power: float
    ) -> tuple[Recovery, Floats, int]:
        """Raise ε while the solution is both large and at its mercy.

        Too small an ε amplifies whatever breaks the band limit. A real peak in the gap stays put as ε grows.
        """
        recovery = self._solver.recovery(unknown, level)
        values = recovery.gain @ flat
        while level < HIGHEST_LEVEL and (
            peak := max(map(abs, values.tolist()))
        ) > _SUSPICIOUS_PEAK * math.sqrt(power):
            calmer = self._solver.recovery(unknown, min(level + 2, HIGHEST_LEVEL), counted=False)
            calmer_values = calmer.gain @ flat
            if abs(values - calmer_values).max() < 0.1 * peak and peak < 100 * abs(flat).max():
                break
            recovery, values, level = calmer, calmer_values, min(level + 2, HIGHEST_LEVEL)
        return recovery, values, level


def expected_error(lost: Mask, *, ratio: float, pairs: bool, snr_db: float) -> Floats:
    """The error power of each lost sample, in the mask's order and relative to f's power.

    `lost` is (frames,) or (frames, width), with clean context on each side. The signal fills its band.
    """
    model = BandModel(ratio=ratio, pairs=pairs)
    lost = np.broadcast_to(np.reshape(lost, (len(lost), -1)), (len(lost), model.band.width))
    return model.expected_error(lost, 10 ** (-snr_db / 10))[lost]
