"""Improves the band limit's own fill of one signal with what its spectrum knows."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from burstmend.operators._models.contract import Fill, Model, Quality, Window
from burstmend.operators._samples import Floats, Mask, runs_of

from .instrument import Instrument
from .tiles import SPAN_FRAMES

_SCENE_FRAMES = (512, 768, 1024, 1536, 2048, 3072, 4096, 6144, 8192, 12288, 16384)
_MOST_SCENE_UNKNOWNS = 800  # the cost grows with their cube
_MOST_SCENE_GAPS = 12  # where short gaps are denser than this, a scene for each would take too long
_SHORT_GAP_FRAMES = 8
_HIDING_NOISE = 1e-5  # of the power
_SCENES: dict[Quality, tuple[float, ...]] = {"fast": (0.4,), "normal": (1.0,), "best": (0.7, 1.0, 2.0)}
_ROUNDS: dict[Quality, int] = {"fast": 1, "normal": 3, "best": 4}
# The band limit's own expected error takes the noise for white and steady, which flatters it.
_FLAT_HANDICAP = 20.0

NEARBY_HISTORY_FRAMES = 1536
_FEWEST_HISTORY_FRAMES = 64
_NEARBY_SIDE_FRAMES = 64
_LONGEST_NEARBY_GAP_FRAMES = 32  # a short window resolves the spectrum no finer than such a gap needs
OPEN_SHARE = 0.05  # of the power: a fill that errs by more is no better than a prediction


class Doubt(NamedTuple):
    """Why a signal's fill is not final, and what was known when it was made."""

    instrument: Instrument | None  # None if the stream does not fit its layout
    power: float  # of f
    noise_power: float


def scene_frames(rate: float, longest_gap_frames: int) -> float:
    """Longer gaps need finer spectra, though far less than in proportion."""
    return 2048 * min(max(rate / 22050, 0.5), 3) * min(longest_gap_frames, SPAN_FRAMES) ** 0.27


@lru_cache(maxsize=512)
def scene_sizes(rate: float, longest_gap_frames: int, quality: Quality) -> list[int]:
    usual = scene_frames(rate, longest_gap_frames)
    return sorted(
        {min(_SCENE_FRAMES, key=lambda size: abs(math.log(size / (by * usual)))) for by in _SCENES[quality]}
    )


def _longest_run(mask: Mask) -> int:
    return int(np.diff(runs_of(mask)).max(initial=0))


def _blend(solution: Floats, other: Floats, weights: Floats | float) -> None:
    """Move values and variances toward the other's."""
    solution += weights * (other - solution)


def _merge(solution: Floats, other: Floats) -> None:
    """Take the other, unless the band limit alone expects far less error."""
    ratio = (other[1] + 1e-300) / (_FLAT_HANDICAP * solution[1] + 1e-300)
    _blend(solution, other, 1 / (1 + np.minimum(ratio, 1e100) ** 2))


class Refiner:
    """Solutions are one signal's values and variances over a target, as (2, frames, channels)."""

    def __init__(self, rate: float, quality: Quality, learned: Model) -> None:
        self._rate = rate
        self._quality = quality
        self._learned = learned

    def refine(self, window: Window, doubt: Doubt, solution: Floats) -> Fill | None:
        """Change `solution` in place. Returns the learned model's fill, if that is what it mostly holds."""
        lost = window.lost[window.target]
        if doubt.instrument is None:
            fill = self._learned.fill(window)
            solution[:] = fill.values, fill.variance
            return fill
        longest = _longest_run(lost.any(axis=1))
        is_too_long = _longest_run(lost.all(axis=1)) > SPAN_FRAMES or not doubt.power
        if not is_too_long and (sizes := self._fitting_sizes(window, longest)):
            self._from_scenes(window, doubt, sizes, solution)
        elif doubt.power and longest <= _LONGEST_NEARBY_GAP_FRAMES:
            refine_from_nearby(window, doubt, solution)
        else:
            return self._from_learned_model(window, doubt, solution)
        return None

    def _fitting_sizes(self, window: Window, longest_gap_frames: int) -> list[int]:
        """The scenes wanted, each cut down to what has arrived and can be afforded."""
        target = window.target
        middle = (target.start + target.stop) // 2
        room = 2 * min(middle, len(window.samples) - middle)
        unknown = window.lost | window.mended

        def fits(size: int) -> bool:
            around = unknown[middle - size // 2 : middle + size // 2]
            count = np.count_nonzero(around)
            is_roomy = 3 * (target.stop - target.start) <= size <= room
            return is_roomy and count <= min(_MOST_SCENE_UNKNOWNS, around.size // 3)

        wanted = scene_sizes(self._rate, longest_gap_frames, self._quality)
        if longest_gap_frames <= _SHORT_GAP_FRAMES and self._quality != "best":
            around = unknown[max(middle - wanted[0] // 2, 0) : middle + wanted[0] // 2]
            if len(runs_of(around.any(axis=1))) > _MOST_SCENE_GAPS:
                return []
        possible = [size for size in _SCENE_FRAMES if size <= wanted[-1] and fits(size)]
        return sorted(
            {max([possible[0], *(s for s in possible if s <= size)]) for size in wanted if possible}
        )

    def _from_scenes(self, window: Window, doubt: Doubt, sizes: list[int], solution: Floats) -> None:
        from .scene import Scene

        assert doubt.instrument is not None
        instrument = doubt.instrument
        if not instrument.is_ideal and doubt.noise_power > _HIDING_NOISE * doubt.power:
            # So much noise could hide aliases, so the ratio is not taken at its word.
            instrument = instrument._replace(ratio=(1 + instrument.ratio) / 2)
        target = window.target
        units = _units(instrument)
        estimates = []
        for size in sizes:
            origin = (target.start + target.stop) // 2 - size // 2
            around = slice(origin, origin + size)
            scene = Scene(
                instrument,
                window.samples[around].T * units,
                (window.lost[around] | window.mended[around]).T,
                slice(target.start - origin, target.stop - origin),
                doubt.noise_power,
            )
            for _ in range(_ROUNDS[self._quality]):
                scene.improve()
            estimates.append(scene.estimate())
        estimate = (np.mean(estimates, axis=0) / [units, units**2]).swapaxes(1, 2)

        # Where the second channel adds little, the first one's own model is as good, and their mean better.
        weight = 0.5 * min(scene.error_share(), 1) ** 4
        if weight > 0.1:
            alone = self._learned.fill(columns_of(window, slice(0, 1)))
            _blend(estimate[:, :, :1], np.array([alone.values, alone.variance]), weight)
        _merge(solution, estimate)

    def _from_learned_model(self, window: Window, doubt: Doubt, solution: Floats) -> Fill | None:
        if _longest_run(~(window.lost | window.mended).all(axis=1)) < _LONGEST_NEARBY_GAP_FRAMES:
            return None  # it could learn only from earlier fills, and would trust its own inventions
        fill = self._learned.fill(window)
        assert doubt.instrument is not None
        variance = solution[1] * _units(doubt.instrument).T ** 2
        # Deep in a gap, where the solver's window holds nothing, the band limit has no variance to offer.
        is_open = (variance > OPEN_SHARE * doubt.power * _channel_powers(doubt.instrument)) | (variance == 0)
        is_better = is_open | (fill.variance < solution[1])
        np.copyto(solution, [fill.values, fill.variance], where=is_better)
        return fill


def _units(instrument: Instrument) -> Floats:
    """What balances each channel, as a column."""
    return np.array([[1.0], [instrument.balance]])[: instrument.width]


def _channel_powers(instrument: Instrument) -> Floats:
    """Of each balanced channel, relative to f's, when the band is full."""
    if instrument.response is None:
        return np.ones(1)
    cycles = np.linspace(0, instrument.edge_cycles, 32)
    return np.array([1, np.mean(abs(instrument.balanced_response(cycles)) ** 2)])


def columns_of(window: Window, columns: slice) -> Window:
    recall = window.recall

    def recall_columns(start: int, stop: int) -> tuple[Floats, Mask]:
        assert recall is not None
        samples, flawed = recall(start, stop)
        return samples[:, columns], flawed[:, columns]

    return window._replace(
        samples=window.samples[:, columns],
        lost=window.lost[:, columns],
        mended=window.mended[:, columns],
        recall=recall_columns if recall else None,
    )


def refine_from_nearby(window: Window, doubt: Doubt, solution: Floats) -> None:
    """Solve again, under the recent spectrum, the stretch of the target that holds most of the error."""
    from .nearby import recent_covariances, recover

    instrument = doubt.instrument
    assert instrument is not None
    target = window.target
    units = _units(instrument)
    errors = solution[1] @ units[:, 0] ** 2
    worst = np.flatnonzero(errors >= 0.01 * errors.max())
    core = slice(target.start + int(worst[0]), target.start + int(worst[-1]) + 1)
    end = min(core.stop + _NEARBY_SIDE_FRAMES, len(window.samples))
    first = max(end - (core.stop - core.start) - 2 * _NEARBY_SIDE_FRAMES, 0)
    origin = max(first - NEARBY_HISTORY_FRAMES, 0)

    filled = window.samples[origin : max(end, target.stop)].T.copy()
    np.copyto(
        filled[:, target.start - origin : target.stop - origin], solution[0].T, where=window.lost[target].T
    )
    unknown = (window.lost[first:end] | window.mended[first:end]).T
    # A poor fill would pass its own spectrum for the signal's.
    is_open = errors.max() > OPEN_SHARE * doubt.power
    trusted_stop = (
        core.start if is_open and core.start - origin >= 4 * _FEWEST_HISTORY_FRAMES else target.stop
    )
    if trusted_stop - origin < _FEWEST_HISTORY_FRAMES or unknown.all():
        return
    filled *= units
    offsets = filled[:, : trusted_stop - origin].mean(axis=1, keepdims=True)
    filled -= offsets
    near = slice(first - origin, end - origin)
    history = filled[:, : trusted_stop - origin]
    if not history.any():
        return
    estimate = recover(recent_covariances(instrument, history, doubt.noise_power), filled[:, near], unknown)
    if is_open:
        filled[:, core.start - origin : end - origin] = estimate[0, :, core.start - first :]
        covariances = recent_covariances(instrument, filled[:, : end - origin], doubt.noise_power)
        estimate = recover(covariances, filled[:, near], unknown)

    estimate = estimate[:, :, core.start - first : core.stop - first]
    if abs(estimate[0]).max() <= 2 * max(abs(history).max(), abs(filled[:, near] * ~unknown).max()):
        estimate[0] += offsets
        estimate /= [units, units**2]
        _merge(solution[:, core.start - target.start : core.stop - target.start], estimate.swapaxes(1, 2))
