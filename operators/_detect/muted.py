"""Deep, abrupt holes with no exact zeros: dropouts that went through a lossy codec or a resampler."""

from collections.abc import Iterator

import numpy as np

from burstmend.operators._samples import Samples

from .levels import cell_energies
from .prediction import approaches
from .scene import Criteria, Finding, Stretch, finest_step, leading, runs

_CELLS = 5  # the screen compares this many cells before and after each cell
_SHORTEST_MS = 4
_LONGEST_MS = 150


def find_muted(scene: Stretch, settings: Criteria) -> Iterator[Finding]:
    cell = settings.cell
    energy = cell_energies(scene.around(_CELLS * cell, _CELLS * cell), cell).sum(axis=0)
    sums = np.convolve(energy, np.ones(_CELLS, energy.dtype), "valid")
    falls = sums[_CELLS + 1 :] * 50 + _CELLS * cell * (10 * settings.step) ** 2 < sums[: -_CELLS - 1]
    if not np.count_nonzero(falls):
        return
    for first, last in zip(*runs(falls), strict=True):
        if span := _hole(scene.samples, scene.start + int(first + last) * cell // 2, settings):
            yield Finding(*span, "muted")


def _hole(samples: Samples, near: int, settings: Criteria) -> tuple[int, int] | None:
    """The hole that opens within a few cells of `near`, if it is deep and both its walls are steep."""
    frames, margin = settings.frames, _CELLS * settings.cell
    first = near - margin - frames(50)
    view = samples[:, first : near + frames(_LONGEST_MS + 60)].astype(np.float64)
    power = (view**2).sum(axis=0)
    near -= first
    level = power[near - frames(8) : near].mean()
    start = near - margin + _change(power[near - margin : near + margin + frames(1)], level)
    smooth = np.convolve(power[start + frames(1) :], np.full(settings.cell, 1 / settings.cell), "valid")
    rise = start + frames(1) + leading(smooth < level / 16)
    if not frames(_SHORTEST_MS) - settings.cell <= rise - start <= frames(_LONGEST_MS):
        return None
    stop = rise + margin - _change(power[rise - frames(2) : rise + margin][::-1], level)
    if stop - start < frames(_SHORTEST_MS):
        return None
    inside = power[start + frames(0.5) : stop - frames(0.5)]
    if np.count_nonzero(inside) < len(inside) / 4 and not inside[frames(1) : frames(2)].any():
        return None  # cut to exact silence, and judged as such
    depth = 10 ** ((2.0 if settings.sample_format.lossy else 2.3) * settings.strictness**0.5)
    sides = approaches(power, start, stop, frames(40))
    levels = [side[-frames(10) :].mean() for side in sides]
    if not min(levels) > max(depth * inside.mean(), max(levels) / 10, (30 * finest_step(view)) ** 2):
        return None
    for side, level, floor in zip(sides, levels, (inside[: frames(2)], inside[-frames(2) :]), strict=True):
        wall = side[-frames(1) :].mean()
        if not (wall > level / 8 and wall > depth / 3 * floor.mean()):
            return None
        # Pulsed sounds, such as low voices and clicks, fall quiet again and again.
        if not np.convolve(side, np.full(frames(3), 1 / frames(3)), "valid").min() > level / 20:
            return None
    span = first + start, first + stop
    return None if _often_falls_silent(samples, *span, min(levels), settings) else span


def _often_falls_silent(samples: Samples, start: int, stop: int, level: float, settings: Criteria) -> bool:
    """Gated and synthetic speech, and dry drums, have silences as deep as any dropout."""
    cell = settings.frames(10)
    parts = samples[:, start - settings.memory : start], samples[:, stop:]
    whole = [part[:, : part.shape[1] // cell * cell] for part in parts]
    powers = np.concatenate([cell_energies(part, cell).sum(axis=0) for part in whole]) / cell
    powers = powers[powers == powers]
    starts, stops = runs(powers < min(level / 1000, powers.max() / 30000))
    is_faint = level < powers.max() / 100
    return bool(is_faint or (stops - starts).sum() > 0.1 * len(powers) or (stops - starts > 8).any())


def _change(power: Samples, level: float) -> int:
    """The likeliest place at which the power falls from `level` to far below it."""
    return int(np.concatenate([[0], np.cumsum(np.minimum(power / level * 20, 5) - 1)]).argmax())
