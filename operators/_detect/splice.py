"""Places where samples were cut out: a lone step in a sound that is the same on both sides."""

from collections.abc import Iterator

import numpy as np

from burstmend.operators._samples import Samples

from .habits import changes_note
from .levels import cell_energies
from .prediction import ORDER, Predictor, approaches
from .scene import Criteria, Finding, Stretch, finest_step, flat_runs, rms

_CELLS = 6  # the screen compares each cell with this many on each side
_WIDE_CELLS = 64  # and then the cells that stand out, with this many


def find_splices(scene: Stretch, settings: Criteria) -> Iterator[Finding]:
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
        others = energy[channel, max(index + _CELLS - _WIDE_CELLS, 0) : index + _CELLS + _WIDE_CELLS]
        if np.count_nonzero(2 * others > middle[channel, index]) > 2:
            continue
        first = (index + _CELLS) * cell
        near = scene.start + index * cell + int(abs(rough[channel, first : first + cell]).argmax())
        if (place := _seam(scene.samples[channel], int(near), settings)) is not None:
            yield Finding(place, place, "splice")


def _seam(x: Samples, near: int, settings: Criteria) -> int | None:
    """The frame close to `near` at which prediction fails from both directions, if there is one."""
    context = settings.context
    around = x[near - 2 * context : near + 2 * context]
    rough = abs(np.diff(around, 3))
    peak = rough[2 * context - 4 : 2 * context + 2].max()
    rough[2 * context - 8 : 2 * context + 6] = 0
    if not peak > 2 * rough.max():
        return None  # saw teeth, pulses and clipping come in numbers
    if not peak > max(0.1 * around.std(), 16 * finest_step(around)):
        return None  # too small to be heard
    predictor = Predictor(approaches(x, near - 4, near + 4, context))
    forward = predictor.errors(x[near - 3 - ORDER : near + 4])
    backward = predictor.errors(x[near - 4 : near + 3 + ORDER][::-1])[::-1]
    # Forward errors begin at the seam and backward errors end there.
    spill = np.cumsum(np.append(0, forward[:-1] ** 2)) + np.cumsum(np.append(0, backward[:0:-1] ** 2))[::-1]
    place = near - 3 + int(spill.argmin())
    sides = approaches(x, place, place, context)
    errors = [abs(predictor.errors(side)) for side in sides]
    jump = min(abs(predictor.errors(a[-ORDER:], b[:-3:-1])).max() for a, b in (sides, sides[::-1]))
    if not jump > 6 * settings.strictness * max(e.max() for e in errors):
        return None
    usual = max(rms(e) for e in errors)
    if max(rms(e[-ORDER:]) for e in errors) > 2.5 * usual:
        return None  # a cut takes no time, so the frames next to it are ordinary
    if _unexplained(predictor, x, place) < 3 * settings.strictness**2 * usual:
        return None
    if abs(x[place - 2 : place + 2]).max() > 0.97 * abs(around).max() > 1.5 * around.std():
        return None  # a peak that was clipped
    levels = [side.std() for side in sides]
    noises = [rms(e[-8 * ORDER :]) for e in errors]
    if max(levels) > 3 * min(levels) or max(noises) > 3 * min(noises) or changes_note(sides):
        return None  # a note begins or ends
    if abs(x[place] - x[place - 1]) > 8 * max(levels):
        return None  # the edge of a slow wave
    if len(flat_runs(x[place - ORDER : place + ORDER], 4)[0]) or _loops_back(x, place, context):
        return None
    return place


def _loops_back(x: Samples, place: int, context: int) -> bool:
    """True if what follows the seam was heard before, and not just because the sound is a short period."""
    earlier = np.flatnonzero(x[: place - ORDER] == x[place])
    for offset in range(1, ORDER):
        earlier = earlier[x[earlier + offset] == x[place + offset]]
    return bool(len(earlier) and earlier[-1] < place - context)


def _unexplained(predictor: Predictor, x: Samples, place: int) -> float:
    """The RMS error at the seam that neither a click nor a change of offset can account for.

    After a cut the whole waveform differs. After a click or a bare step, the same one carries on.
    """
    frames = np.arange(-ORDER - 1, ORDER)
    errors, rest = predictor.errors(x[place + frames]), predictor.errors(np.zeros(len(frames)))
    effects = [predictor.errors(shape) - rest for shape in (frames >= 0, frames == -1, frames == 0)]
    return min(rms(errors - effect * (effect @ errors) / (effect @ effect)) for effect in effects)
