"""The band-limited signal model: finite windows first, and a learned spectrum for what they leave open."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from burstmend.operators._models.contract import Draft, Fill, Model, Target, Window
from burstmend.operators._samples import Floats, Mask

from .basis import HIGHEST_LEVEL, LOWEST_LEVEL, Band, noise_level, window_basis
from .batch import BatchSolver
from .cache import DEFAULT_CACHE_BYTES, FactorCache
from .fallback import LONGEST_SHORT_GAP_FRAMES, OpenTiles, fill_open_tiles
from .solver import WindowSolver
from .spectrum import HISTORY_FRAMES
from .tiles import CORE_FRAMES, SPAN_FRAMES, Tile, core_frames, tiles_of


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
        self._batch = BatchSolver(self._solver, noise_rms)
        self._learned = learned
        self._side_frames = self.join_frames = self.band.side_frames
        self.span_frames = SPAN_FRAMES
        self.window_frames = self.span_frames + 2 * self._side_frames
        self.history_frames = max(
            self.window_frames, HISTORY_FRAMES, learned.history_frames if learned else 0
        )

    def context_frames(self, target_frames: int, longest_gap_frames: int) -> tuple[int, int]:
        before = max(self.window_frames, HISTORY_FRAMES)  # at the stream's end, the window slides back
        after = self._side_frames + max(core_frames(target_frames) - target_frames, 0)
        if self._learned is None or longest_gap_frames <= LONGEST_SHORT_GAP_FRAMES:
            return before, after
        learned_before, learned_after = self._learned.context_frames(target_frames, longest_gap_frames)
        return max(before, learned_before), max(after, learned_after)

    def fill(self, window: Window) -> Fill:
        fill, finish = self.solve(window)
        return finish(window) if finish else fill

    def solve(self, window: Window) -> tuple[Fill, Callable[[Window], Fill] | None]:
        """The band limit's own fill, and what would improve on it if it is open."""
        target = window.target
        draft = self.draft(window, [Target(target.start, target.stop, 0, len(window.samples))])
        return Fill(draft.values[target], draft.variance[target], self.name), draft.unfinished.get(0)

    def draft(self, window: Window, targets: list[Target]) -> Draft:
        """Targets need not wait for each other: an earlier repair is too noisy to use, and so is unknown."""
        placed = [
            (index, tile)
            for index, target in enumerate(targets)
            for tile in tiles_of(target, self._side_frames)
        ]
        origin, end = min(tile.first for _, tile in placed), max(tile.end for _, tile in placed)
        tiles = [
            Tile(first - origin, last - origin, start - origin, stop - origin)
            for _, (first, last, start, stop) in placed
        ]
        filled, left_open = np.zeros((2, *window.samples.shape)), dict[int, dict[int, OpenTiles]]()
        unknown = window.lost[origin:end] | window.mended[origin:end]
        filled[:, origin:end], open_tiles = self._batch.solve(
            window.samples[origin:end], unknown, tiles, self.noise_floor_rms
        )
        for signal, number, noise_power, power in open_tiles:
            index, tile = placed[number]
            tile = Tile(*(frame - targets[index].window_start for frame in tile))
            left_open.setdefault(index, {}).setdefault(signal, []).append((tile, noise_power, power))
        unfinished: dict[int, Callable[[Window], Fill]] = {
            index: partial(self._finish, filled[:, targets[index].start : targets[index].stop], signals)
            for index, signals in left_open.items()
        }
        return Draft(filled[0], filled[1], self.name, unfinished)

    def _finish(self, filled: Floats, signals: dict[int, OpenTiles], window: Window) -> Fill:
        name, guess = self.name, False
        for signal, tiles in signals.items():
            columns = slice(signal * self.band.width, (signal + 1) * self.band.width)
            values, variance = filled[:, :, columns]
            part = window._replace(
                samples=window.samples[:, columns],
                lost=window.lost[:, columns],
                mended=window.mended[:, columns],
            )
            if self._learned and fill_open_tiles(self.band, self._learned, part, tiles, values, variance):
                name = f"{self.name}+adaptive"
            guess |= bool(variance.max() >= 0.5 * max(power for *_, power in tiles))
        return Fill(filled[0], filled[1], name, guess)

    def window_frames_for(self, target_frames: int) -> int:
        return core_frames(target_frames) + 2 * self._side_frames

    def warm_up(self) -> None:
        """Diagonalise every window size, and form I − S for every level of the smallest."""
        sizes = [self.window_frames_for(core) for core in CORE_FRAMES]
        for size in sizes:
            window_basis(self.band, size)
        for level in range(LOWEST_LEVEL, HIGHEST_LEVEL + 1):
            self._solver.residual_matrix(sizes[0], level)

    def precompute(self, lost: Mask, target: slice) -> None:
        """Factor, at every noise level, a target of a pattern that has clean sides."""
        for first in range(0, lost.shape[1], self.band.width):
            for unknown, tile in self._pattern_tiles(lost[:, first : first + self.band.width], target):
                self._solver.probes(unknown)
                for level in range(LOWEST_LEVEL, HIGHEST_LEVEL + 1):
                    self._solver.recovery(unknown, tile.core, level)

    def expected_error(self, lost: Mask, noise_power: float) -> Floats:
        """The error power over one signal's pattern, for a full band of unit power and clean sides."""
        error = np.zeros(lost.shape)
        for unknown, tile in self._pattern_tiles(lost, slice(0, len(lost))):
            recovery = self._solver.recovery(unknown, tile.core, noise_level(noise_power, 1))
            error.flat[self.band.width * tile.first + recovery.rows] = (
                noise_power * recovery.noise_gain + recovery.blindness
            )
        return error

    def reset(self) -> None:
        self._batch.reset()

    def _pattern_tiles(self, lost: Mask, target: slice) -> Iterator[tuple[Mask, Tile]]:
        side = self.window_frames
        padded = np.pad(lost, ((side, side), (0, 0)))
        for tile in tiles_of(Target(target.start, target.stop, -side, len(lost) + side), self._side_frames):
            if lost[tile.start : tile.stop].any():
                yield padded[side + tile.first : side + tile.end], tile
