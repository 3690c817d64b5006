"""From judged candidates to final odds: the best reading of a place, across channels and neighbours."""

from typing import NamedTuple

from burstmend.operators._events import Cause

from .candidate import Symptom
from .judge import EARLIER_CELLS, Judged, best_readings, in_company
from .naming import Span

_TOGETHER_CELLS = 3.0  # by which the ends of one fault may differ between channels
_DISSENTING_ODDS = -3.0  # a channel that looks this sound is not repaired on another's word
_EXACT = (Symptom.FLAT, Symptom.ONSET, Symptom.STUCK, Symptom.COPY)


class Reading(NamedTuple):
    """One channel's view of a place. Spans count the stream's frames."""

    judged: Judged
    channel: int
    cause: Cause
    spans: list[Span]


class Jury:
    """Keeps the last seconds' findings. What it decides does not depend on any threshold."""

    def __init__(self, later_cells: int) -> None:
        self._later_cells = later_cells  # how long after a finding another may still vouch for it
        self._waiting: list[Reading] = []
        self._standing: list[Reading] = []
        self._neighbours: list[Judged] = []

    def add(self, reading: Reading) -> None:
        self._waiting.append(reading)

    def decide(self, before_cell: float) -> list[tuple[float, list[Reading]]]:
        """The log odds and the readings of each place that starts before this cell."""
        if not any(reading.judged.start < before_cell for reading in self._waiting):
            return []
        groups = _grouped(self._best_of_each_channel())
        findings = [_joint(group) for group in groups]
        due = [i for i, group in enumerate(groups) if group[0].judged.start < before_cell]
        decided = [reading for i in due for reading in groups[i]]
        is_decided = set(map(id, decided))
        self._waiting = [
            a for a in self._waiting if a.judged.start >= before_cell and id(a) not in is_decided
        ]
        if not due:
            return []
        earliest = findings[due[0]].start
        self._standing = [
            reading for reading in self._standing if reading.judged.stop > earliest - 1
        ] + decided
        self._neighbours = [other for other in self._neighbours if other.start > earliest - EARLIER_CELLS]
        odds = in_company([findings[i] for i in due], self._neighbours + findings, self._later_cells)
        self._neighbours += [findings[i] for i in due]
        return [(value, _with_common_ends(groups[i])) for value, i in zip(odds, due, strict=True)]

    def _best_of_each_channel(self) -> list[Reading]:
        best = []
        for channel in sorted({reading.channel for reading in self._waiting}):
            own = [reading for reading in self._waiting if reading.channel == channel]
            standing = [reading.judged for reading in self._standing if reading.channel == channel]
            best += [own[i] for i in best_readings([reading.judged for reading in own], standing)]
        # A cut is in every channel, so a gap in any of them explains it.
        gaps = [
            r.judged for r in best + self._standing if r.judged.symptom != Symptom.CUT and r.judged.odds > 0
        ]
        best = [r for r in best if r.judged.symptom != Symptom.CUT or not any(map(r.judged.meets, gaps))]
        return sorted(best, key=lambda reading: reading.judged.start)


def _grouped(readings: list[Reading]) -> list[list[Reading]]:
    """The readings, which come in order of their start, in groups that tell of one fault."""
    groups: list[list[Reading]] = []
    for reading in readings:
        for group in groups[:-4:-1]:
            first = group[0].judged
            own = reading.judged
            is_together = max(own.start - first.start, abs(own.stop - first.stop)) <= _TOGETHER_CELLS
            is_alike = (own.symptom == Symptom.CUT) == (first.symptom == Symptom.CUT)
            is_alike &= min(own.odds, first.odds) > _DISSENTING_ODDS or max(own.odds, first.odds) < 0
            if is_together and is_alike and all(other.channel != reading.channel for other in group):
                group.append(reading)
                break
        else:
            groups.append([reading])
    return groups


def _joint(group: list[Reading]) -> Judged:
    """Channels are too alike for their evidence to add up, but one that doubts counts against the surest."""
    surest = max((reading.judged for reading in group), key=lambda judged: judged.odds)
    mean = sum(reading.judged.odds for reading in group) / len(group)
    return surest._replace(odds=(surest.odds + mean) / 2)


def _with_common_ends(group: list[Reading]) -> list[Reading]:
    """Ends that are only estimates are taken from the surest channel."""
    surest = max(group, key=lambda reading: reading.judged.odds)
    if surest.judged.symptom == Symptom.CUT:
        return [surest]
    vague = [
        reading
        for reading in group
        if reading.judged.symptom not in _EXACT or reading.cause in ("muted", "edges")
    ]
    if len(vague) < 2:
        return group
    best = max(vague, key=lambda reading: reading.judged.odds)
    return [
        reading._replace(cause=best.cause, spans=best.spans) if reading in vague else reading
        for reading in group
    ]
