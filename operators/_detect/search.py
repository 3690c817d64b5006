"""All the candidates in a stretch of one channel."""

from . import stuck
from .candidate import Candidate, Symptom
from .exact import copies, flat_runs
from .spotted import spotted
from .tape import Lane

_SAME_FRAMES = 2


def search(lane: Lane, first: int, last: int, end: int) -> list[Candidate]:
    """Those that begin in first:last, which are whole cells, given the frames before `end`."""
    cell = lane.cell_frames
    found = flat_runs(lane, first, last, end - first, end) + copies(lane, first, last, end)
    recurring = stuck.periodic(lane, first, last, end)
    exact = {
        (candidate.start + shift): candidate.stop
        for candidate in found
        for shift in range(-_SAME_FRAMES, _SAME_FRAMES + 1)
    }
    for candidate in dict.fromkeys(recurring + spotted(lane, first // cell, last // cell, end // cell)):
        is_found = abs(exact.get(candidate.start, -end) - candidate.stop) <= _SAME_FRAMES
        if candidate.symptom == Symptom.STUCK:
            is_found = any(_is_part(candidate, whole) for whole in found)
        if not is_found:
            found.append(candidate)
    return found


def _is_part(part: Candidate, whole: Candidate) -> bool:
    is_alike = part.symptom == whole.symptom and part.value == whole.value
    return is_alike and whole.start <= part.start and part.stop <= whole.stop
