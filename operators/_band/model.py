"""The band-limited signal model: places windows over a target, and picks the regulariser from the data."""

import math
from collections.abc import Iterator

import numpy as np

from .._model import Fill, Model, Window
from .._samples import Floats, Mask
from .basis import HIGHEST_LEVEL, LOWEST_LEVEL, Band, noise_level, window_basis
from .cache import DEFAULT_CACHE_BYTES, FactorCache
from .solver import Recovery, WindowSolver

_CORE_FRAMES = (16, 64, 256)  # a window is one of these and two sides; few sizes, since each is diagonalised
SPAN_FRAMES = _CORE_FRAMES[-1]
_UNMEASURED_NOISE = 1e-6  # ε until some window has had enough redundancy to show the noise
_SHORT_GAP_FRAMES = 4  # longer gaps may need the learned spectrum, and so wait for its context
_SUSPICIOUS_PEAK = 5.0  # in RMS of the known samples


def _core_frames(target_frames: int) -> int:
    for core in _CORE_FRAMES:
        if target_frames <= core:
            break
    return core


def _padded(array: np.ndarray, frames: int, value: float) -> np.ndarray:
    if len(array) == frames:
        return array
    return np.pad(array, ((0, frames - len(array)), (0, 0)), constant_values=value)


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
        self.history_frames = max(self.window_frames, learned.history_frames if learned else 0)

    def context_frames(self, target_frames: int, longest_gap_frames: int) -> tuple[int, int]:
        before = self.window_frames  # at the stream's end, the window slides back
        after = self._side_frames + max(_core_frames(target_frames) - target_frames, 0)
        if self._learned is None:
            return before, after
        learned_before, learned_after = self._learned.context_frames(target_frames, longest_gap_frames)
        if longest_gap_frames > _SHORT_GAP_FRAMES:
            after = max(after, learned_after)
        return max(before, learned_before), after

    def fill(self, window: Window) -> Fill:
        fill, open_signals = self.solve(window)
        if not open_signals or self._learned is None:
            return fill
        name, guess = self.name, False
        for columns, (noise_power, power) in open_signals:
            part = window._replace(
                samples=window.samples[:, columns],
                lost=window.lost[:, columns],
                mended=window.mended[:, columns],
            )
            prior, lost = self._learned.fill(part), part.lost[part.target]
            # A spectrum that predicts little adds only its own errors, and just where the band limit is blind.
            if not power or prior.variance[lost].mean() < max(
                fill.variance[:, columns][lost].mean(), 0.15 * power
            ):
                fill.values[:, columns], fill.variance[:, columns] = self._corrected(
                    part, prior, noise_power, power
                )
                name = f"{self.name}+adaptive"
            guess |= self._is_guess(fill.variance[:, columns], power)
        return Fill(fill.values, fill.variance, name, guess)

    def solve(self, window: Window) -> tuple[Fill, list[tuple[slice, tuple[float, float]]]]:
        """Fill from the band limit alone; also list the signals left open, with their noise and power."""
        target, width = window.target, self.band.width
        values, variance = np.zeros((2, target.stop - target.start, window.samples.shape[1]))
        open_signals, guess = [], False
        for first in range(0, window.samples.shape[1], width):
            columns, worst = slice(first, first + width), None
            for frames, size, core, out in self._tiles(target, len(window.samples)):
                if not window.lost[frames][core, columns].any():
                    continue
                unknown = _padded(window.lost[frames, columns] | window.mended[frames, columns], size, True)
                # An earlier repair is far noisier than a sample, so it is an unknown again.
                flat = _padded(window.samples[frames, columns], size, 0).flatten()
                flat[unknown.ravel()] = 0
                tile, powers, is_open = self._solve_tile(flat, unknown, first, core)
                values[out, columns], variance[out, columns] = tile[:, core]
                if is_open:
                    worst = max(worst or powers, powers, key=lambda pair: pair[1])
            if worst:
                open_signals.append((columns, worst))
                guess |= self._is_guess(variance[:, columns], worst[1])
        return Fill(values, variance, self.name, guess), open_signals

    def warm_up(self) -> None:
        """Diagonalise every window size, and form I − S for every level of the smallest."""
        sizes = [core + 2 * self._side_frames for core in _CORE_FRAMES]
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
        for frames, _, core, out in self._tiles(slice(side + target.start, side + target.stop), len(lost)):
            if lost[frames][core].any():
                yield lost[frames], core, out

    def _tiles(self, target: slice, available: int) -> Iterator[tuple[slice, int, slice, slice]]:
        """Each solver window's frames and full size, and its core's place in it and in the target."""
        for start in range(target.start, target.stop, self.span_frames):
            stop = min(start + self.span_frames, target.stop)
            size = _core_frames(stop - start) + 2 * self._side_frames
            first = max(min(start - self._side_frames, available - size), 0)
            core, out = slice(start - first, stop - first), slice(start - target.start, stop - target.start)
            yield slice(first, first + size), size, core, out

    def _solve_tile(
        self, flat: Floats, unknown: Mask, signal: int, core: slice
    ) -> tuple[Floats, tuple[float, float], bool]:
        """Values and variances over the solver window, its noise and signal power, and whether it is open."""
        tile = np.zeros((2, flat.size))
        known = flat.size - np.count_nonzero(unknown)
        power = float(flat @ flat) / max(int(known), 1) / self.band.mean_power
        if power == 0:
            return tile.reshape(2, *unknown.shape), (0.0, 0.0), bool(known < flat.size // 4)
        noise_power = self._noise_power(flat, unknown, signal, power)
        level = noise_level(noise_power, power)
        recovery, values, level = self._stable_solution(flat, unknown, level, power)
        tile[0, recovery.rows] = values
        tile[1, recovery.rows] = noise_power * recovery.noise_gain + power * recovery.blindness
        # Errors near the noise's own are not worth a learned spectrum's time.
        tolerated = min(max(30 * 10.0**level, 3e-3), 0.5)
        is_open = recovery.worst_blindness > tolerated
        if is_open:
            frames = recovery.rows // self.band.width
            is_open = recovery.blindness[(frames >= core.start) & (frames < core.stop)].max() > tolerated
        return tile.reshape(2, *unknown.shape), (noise_power, power), is_open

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
        while level < HIGHEST_LEVEL and (peak := abs(values).max()) > _SUSPICIOUS_PEAK * math.sqrt(power):
            calmer = self._solver.recovery(unknown, min(level + 2, HIGHEST_LEVEL), counted=False)
            calmer_values = calmer.gain @ flat
            if abs(values - calmer_values).max() < 0.1 * peak and peak < 100 * abs(flat).max():
                break
            recovery, values, level = calmer, calmer_values, min(level + 2, HIGHEST_LEVEL)
        return recovery, values, level

    def _corrected(
        self, window: Window, prior: Fill, noise_power: float, power: float
    ) -> tuple[Floats, Floats]:
        """One signal's fill from the learned spectrum, corrected wherever the band limit knows better."""
        target, lost = window.target, window.lost[window.target]
        values, variance = np.where(lost, prior.values, 0), np.where(lost, prior.variance, 0)
        if power == 0:
            return values, variance
        noise_power = max(noise_power, power * 10.0 ** (LOWEST_LEVEL + 2))
        # Two levels down, the flat spectrum no longer pulls against the learned one.
        level = max(noise_level(noise_power, power) - 2, LOWEST_LEVEL)
        samples = window.samples.copy()
        samples[target] += values
        doubt = np.full(samples.shape, power)
        doubt[target] = np.where(lost, np.maximum(variance, noise_power), power)
        for frames, size, core, out in self._tiles(target, len(window.samples)):
            unknown = _padded(window.lost[frames] | window.mended[frames], size, True)
            if unknown.mean() > 0.9:
                continue
            trust = noise_power / _padded(doubt[frames], size, power)
            tile = np.zeros((2, *unknown.shape))
            tile[:, unknown] = self._solver.refine(_padded(samples[frames], size, 0), unknown, trust, level)
            # A move far beyond the learned model's own doubt means that the band limit does not hold here.
            moves = np.where(lost[out], tile[0, core] - values[out], 0)
            if np.mean(moves**2) <= 4 * power:
                values[out], variance[out] = tile[0, core], noise_power * tile[1, core]
        return values, np.where(lost, variance, 0)

    def _is_guess(self, variance: Floats, power: float) -> bool:
        return bool(variance.max() >= 0.5 * power)


def expected_error(lost: Mask, *, ratio: float, pairs: bool, snr_db: float) -> Floats:
    """The error power of each lost sample, in the mask's order and relative to f's power.

    `lost` is (frames,) or (frames, width), with clean context on each side. The signal fills its band.
    """
    model = BandModel(ratio=ratio, pairs=pairs)
    lost = np.broadcast_to(np.reshape(lost, (len(lost), -1)), (len(lost), model.band.width))
    return model.expected_error(lost, 10 ** (-snr_db / 10))[lost]
