"""Turns the spotter's odds into candidates with ends exact to the frame."""

from itertools import pairwise

import numpy as np

from burstmend.operators._samples import Floats, runs_of

from . import stuck
from .candidate import LONGEST_CELLS, Candidate, Symptom
from .cells import SLOPE, VARIANCE
from .ends import break_near
from .spotter import LOST
from .tape import Lane

Cells = tuple[int, int]

# Log odds: a run of cells above the first is worth a look if it reaches the second.
_MARKED_ODDS, _WORTH_A_LOOK = -1.0, 0.0
_PLAIN_ODDS = 1.5  # good sound has many places below this, and few above
_PAIRED_ODDS = 2.0  # two cuts this clear may be the ends of a foreign block
_WALL_CELLS = 8
_LONG_CELLS = 16  # the spotter marks only the two ends of a gap much longer than this
_UNMARKED_CELLS = 25
_CONTRAST = 4.0  # in power, between a hole or a noise and its sides
_QUIETEST_RETURN = 0.005  # of the power before a hole; a codec's noise in it stays below


def spotted(lane: Lane, first: int, last: int, known: int, *, faint: bool) -> list[Candidate]:
    """The candidates whose first marked cell lies in first:last, given the cells before `known`."""
    least_odds = _WORTH_A_LOOK if faint else _PLAIN_ODDS
    if not lane.odds[:, first : last + _LONG_CELLS].max() > least_odds:
        return []
    found = []
    runs = _marked(lane.odds[LOST, :known], first)
    done = 0
    for index, (start, stop) in enumerate(runs):
        if done <= start < last and lane.odds[LOST, start:stop].max() > least_odds:
            whole = _whole_stop(lane, runs[index:], known)
            if whole - start <= LONGEST_CELLS and whole + 2 <= known:
                found += _lost(lane, start, whole, known)
                done = whole if whole - stop < 4 * _UNMARKED_CELLS else 0
    return found + _cuts(lane, first, last, known, least_odds)


def _marked(odds: np.ndarray, first: int) -> list[Cells]:
    runs = []
    for start, stop in (first - _LONG_CELLS + runs_of(odds[first - _LONG_CELLS :] > _MARKED_ODDS)).tolist():
        if (peak := odds[start:stop].max()) > _WORTH_A_LOOK:
            sure = np.flatnonzero(odds[start:stop] > min(0.5, peak - 1))
            runs.append((start + int(sure[0]), start + int(sure[-1]) + 1))
    return [run for run in runs if run[0] >= first]


def _loudness(lane: Lane, start: int, stop: int) -> Floats:
    """Hiss hides a hole from the slope, and a filter's rumble hides it from the variance; so take both."""
    return np.sqrt(lane.levels[VARIANCE, start:stop] * lane.levels[SLOPE, start:stop])


def _typical(lane: Lane, start: int, stop: int) -> float:
    ordered = np.sort(_loudness(lane, start, stop))  # NaN goes last
    return float(ordered[(len(ordered) - 1) // 2])


def _is_over(lane: Lane, start: int, stop: int, wall: float) -> bool:
    """Whether the level goes sharply back toward the wall's at the end of these cells."""
    inside = _typical(lane, max(start, stop - 2 * _LONG_CELLS), stop)
    after = _typical(lane, stop, stop + _WALL_CELLS)
    if inside > wall:
        return not after > inside / _CONTRAST
    return not after < max(inside * _CONTRAST, wall * _QUIETEST_RETURN)


def _whole_stop(lane: Lane, runs: list[Cells], known: int) -> int:
    """Where the damage that the first run begins is over."""
    start, stop = runs[0]
    wall = _typical(lane, start - _WALL_CELLS, start)
    if stop - start < _LONG_CELLS or _is_over(lane, start, stop, wall):
        return stop
    inside = _typical(lane, stop - _WALL_CELLS, stop)
    ahead = _loudness(lane, stop, min(start + LONGEST_CELLS + _LONG_CELLS, known))
    midway = max(np.sqrt(inside * wall), wall * _QUIETEST_RETURN)
    is_back = ahead > midway if inside < wall else ahead < midway
    stays = is_back[:-2] & is_back[1:-1] & is_back[2:]
    back = stop + (int(stays.argmax()) if stays.any() else len(ahead))
    for later_start, later_stop in runs[1:]:
        if later_start > back + _UNMARKED_CELLS:
            break
        if later_stop - later_start >= _WALL_CELLS and (
            later_stop >= back or _is_over(lane, later_start, later_stop, wall)
        ):
            return later_stop
    return back


def _lost(lane: Lane, start: int, stop: int, known: int) -> list[Candidate]:
    depth = min(stop - start, 2)
    first = break_near(lane, start * lane.cell_frames, 1, depth)
    last = break_near(lane, stop * lane.cell_frames, -1, depth)
    if first >= last:
        return [Candidate(first, first, Symptom.CUT)]
    walls = np.fmin(_typical(lane, start - _WALL_CELLS, start), _typical(lane, stop, stop + _WALL_CELLS))
    if _typical(lane, start, stop) < walls / 2:
        return [Candidate(first, last, Symptom.HOLE)]
    return [Candidate(first, last, Symptom.BURST), *stuck.within(lane, first, last, known * lane.cell_frames)]


def _cuts(lane: Lane, first: int, last: int, known: int, least_odds: float) -> list[Candidate]:
    lost, cut = lane.odds
    cells = first + np.flatnonzero(cut[first : known - 2] > least_odds)
    # The edge of a gap is a seam too, and the gap tells more.
    peaks = [
        at
        for at in cells.tolist()
        if cut[at - 2 : at + 3].argmax() == 2 and cut[at] > lost[at - 2 : at + 3].max() - 2
    ]
    places = {at: break_near(lane, at * lane.cell_frames, 1, 2) for at in peaks if at < last}
    found = [Candidate(place, place, Symptom.CUT) for place in places.values()]
    for at, following in pairwise(at for at in peaks if cut[at] > _PAIRED_ODDS):
        if at < last and _LONG_CELLS < following - at <= LONGEST_CELLS:
            found.append(
                Candidate(places[at], break_near(lane, following * lane.cell_frames, 1, 2), Symptom.PAIR)
            )
    return found
