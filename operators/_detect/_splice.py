"""Places where samples were cut out: a lone step in a sound that is the same on both sides."""

from collections.abc import Iterator

import numpy as np

from .._samples import Samples
from ._levels import cell_energies
from ._prediction import ORDER, Predictor, approaches
from ._scene import Finding, Scene, Settings, finest_step, flat_runs, rms

_CELLS = 6  # the screen compares each cell with this many on each side


def find_splices(scene: Scene, settings: Settings) -> Iterator[Finding]:
    cell = settings.cell
    view = scene.around(_CELLS * cell + 2, _CELLS * cell + 1)
    rough = np.diff(view, 3)
    energy = cell_energies(rough, cell)
    # Leave out the next cell on each side, into which a step may spill.
    beside = np.maximum(energy[:, :-1], energy[:, 1:])
    beside = np.maximum(beside[:, :-3], np.maximum(beside[:, 2:-1], beside[:, 3:]))
    middle = energy[:, _CELLS:-_CELLS]
    stands_out = middle > 4 * np.maximum(beside[:, : -_CELLS - 2], beside[:, _CELLS + 2 :])
    for channel, index in zip(*stands_out.nonzero(), strict=True):
        first = (index + _CELLS) * cell
        near = scene.start + index * cell + int(abs(rough[channel, first : first + cell]).argmax())
        if (place := _seam(scene.samples[channel], int(near), settings)) is not None:
            yield from (Finding(place, place, "splice", c) for c in range(len(scene.samples)))


def _seam(x: Samples, near: int, settings: Settings) -> int | None:
    """The frame close to `near` at which prediction fails from both directions, if there is one."""
    context = settings.context
    around = x[near - 2 * context : near + 2 * context]
    rough = abs(np.diff(around, 3))
    peak = rough[2 * context - 4 : 2 * context + 2].max()
    rough[2 * context - 8 : 2 * context + 6] = 0
    if not peak > 2 * rough.max():
        return None  # saw teeth, pulses and clipping come in numbers
    predictor = Predictor(approaches(x, near - 4, near + 4, context))
    forward = predictor.errors(x[near - 3 - ORDER : near + 4])
    backward = predictor.errors(x[near - 4 : near + 3 + ORDER][::-1])[::-1]
    # Forward errors begin at the seam and backward errors end there.
    spill = np.cumsum(np.append(0, forward[:-1] ** 2)) + np.cumsum(np.append(0, backward[:0:-1] ** 2))[::-1]
    place = near - 3 + int(spill.argmin())
    sides = approaches(x, place, place, context)
    errors = [abs(predictor.errors(side)) for side in sides]
    usual = max(finest_step(around), *(e.max() for e in errors))
    jump = min(abs(predictor.errors(a[-ORDER:], b[:-3:-1])).max() for a, b in (sides, sides[::-1]))
    if not jump > 4 * settings.strictness * usual:
        return None
    if _unexplained(predictor, x, place) < 3 * max(rms(e) for e in errors):
        return None
    if abs(x[place - 2 : place + 2]).max() > 0.97 * abs(around).max() > 1.5 * around.std():
        return None  # a peak that was clipped
    levels = [side.std() for side in sides]
    noises = [rms(e[-8 * ORDER :]) for e in errors]
    if max(levels) > 3 * min(levels) or max(noises) > 3 * min(noises):
        return None  # a note begins or ends
    if abs(x[place] - x[place - 1]) < 0.1 * max(levels) or len(
        flat_runs(x[place - ORDER : place + ORDER], 4)[0]
    ):
        return None
    return place


def _unexplained(predictor: Predictor, x: Samples, place: int) -> float:
    """The RMS error at the seam that a click and a change of offset cannot account for.

    After a cut the whole waveform differs. After a click or a bare step, the same one carries on.
    """
    frames = np.arange(-ORDER - 1, ORDER)
    shapes = [frames >= 0, frames == -1, frames == 0, frames == 1]
    rest = predictor.errors(np.zeros(len(frames)))
    effects = np.stack([predictor.errors(shape) - rest for shape in shapes], axis=1)
    errors = predictor.errors(x[place + frames])
    return rms(errors - effects @ np.linalg.lstsq(effects, errors)[0])
