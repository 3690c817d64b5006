"""Searches a tape stretch by stretch, and has what it finds judged."""

import math
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from burstmend.operators._dsp.blas import single_threaded_blas
from burstmend.operators._dsp.weights import Singles
from burstmend.operators._events import Cause
from burstmend.operators._samples import SampleFormat, runs_of

from .candidate import Candidate, Symptom
from .evidence import describe
from .exact import flat_runs
from .judge import DAMAGED, EARLIER_CELLS, HOPELESS_ODDS, Judged, floor_db, verdicts
from .jury import Jury, Reading
from .marks import Finding
from .naming import name
from .pace import Pace, least_proof_frames
from .search import search, search_exactly
from .tape import Tape

# Log odds. From the first, a finding is a suspect; from the second, at the default sensitivity, a gap.
SUSPECT_ODDS, SURE_ODDS = -1.0, 2.2
_LONGEST_ONSET_CELLS = 120  # after this, the sound has more likely stopped than dropped out
_UNMEASURED_BLOCKS = 4  # a live stream's levels are kept this fresh, so that no call has much to catch up on
_ALERTING_ODDS = 2.0
_SPOTTED = (Symptom.HOLE, Symptom.BURST, Symptom.PAIR)


class _Run(NamedTuple):
    """A flat run that is still going on."""

    unreported: Finding
    given_up_frame: int


class Examiner:
    """`gaps` and `suspects` collect its findings, in the stream's frames, for the caller to take."""

    def __init__(
        self,
        tape: Tape,
        pace: Pace,
        sample_format: SampleFormat,
        kinds: frozenset[Cause],
        sensitivity: float,
        threads: int,
    ) -> None:
        self._tape = tape
        self._pace = pace
        self._format = sample_format
        self._kinds = kinds
        self._sure_odds = SUSPECT_ODDS + 2 * (1 - sensitivity) * (SURE_ODDS - SUSPECT_ODDS)
        self._jury = Jury(pace.waiting // tape.cell_frames)
        self._alert_until_frame = 0
        is_parallel = threads > 1 and not pace.is_live
        self._map: Callable[..., Iterable[Any]] = ThreadPoolExecutor(threads - 1).map if is_parallel else map
        self._growing: list[_Run] = []
        self.gaps: list[Finding] = []
        self.suspects: list[Finding] = []

    def examine(self, start_frame: int, stop_frame: int, marked_frames: int) -> None:
        """Judge the candidates that start in this stretch. Marked samples are NaN up to `marked_frames`."""
        first = start_frame - self._tape.origin
        last = stop_frame - self._tape.origin
        if self._pace.hop:
            with single_threaded_blas:
                self._examine_fully(first, last, marked_frames - self._tape.origin)
        else:
            self._examine_flat_runs(first, last)

    def _examine_fully(self, first: int, last: int, marked: int) -> None:
        tape = self._tape
        updates = self._map(tape.updater(marked, spot=True), tape.lanes)
        # Other threads measure meanwhile. What follows is short calls, which threads would only slow.
        exact = [search_exactly(lane, first, last, tape.end) for lane in tape.lanes]

        def judged_in(channel: int, faint: bool) -> list[tuple[Candidate, Singles]]:
            candidates = search(tape.lanes[channel], first, last, tape.end, exact[channel], faint=faint)
            return self._judged(channel, candidates, tape.end)

        # A faint place can only become a finding if a plain one vouches for it, so until then it is spared.
        is_alert = tape.origin + first < self._alert_until_frame
        found = [judged_in(channel, is_alert) for channel, _ in enumerate(updates)]
        if any(verdict[DAMAGED] > _ALERTING_ODDS for judged in found for _, verdict in judged):
            self._alert_until_frame = tape.origin + last + EARLIER_CELLS * tape.cell_frames
            if not is_alert:
                found = [judged_in(channel, True) for channel in range(len(found))]
        likely = []
        for channel, judged in enumerate(found):
            for candidate, verdict in judged:
                self._admit(channel, candidate, verdict, HOPELESS_ODDS)
                if candidate.symptom in _SPOTTED and verdict[DAMAGED] > SURE_ODDS:
                    likely.append(candidate)
        # Most faults hit every channel, also one in which the spotter saw none or only a part.
        for channel, judged in enumerate(found if likely else ()):
            unseen = [
                one for one in likely if not any(_is_same(one, own, tape.cell_frames) for own, _ in judged)
            ]
            for candidate, verdict in self._judged(channel, unseen, tape.end):
                self._admit(channel, candidate, verdict, SUSPECT_ODDS)

    def _examine_flat_runs(self, first: int, last: int) -> None:
        tape = self._tape
        ahead = self._pace.ahead
        runs = [flat_runs(lane, first, last, ahead, tape.end) for lane in tape.lanes]
        if any(runs) or tape.unmeasured_blocks > _UNMEASURED_BLOCKS:
            update = tape.updater(tape.end, spot=False)
            for lane in tape.lanes:
                update(lane)
        for channel, found in enumerate(runs):
            for run in found:
                ((_, verdict),) = self._judged(channel, [run], min(run.start + ahead, tape.end))
                glimpse = run._replace(stop=run.start + least_proof_frames(tape.cell_frames))
                if run.symptom == Symptom.ONSET and glimpse.stop < run.stop:
                    # More latency must not find less than none would.
                    ((_, hasty),) = self._judged(channel, [glimpse], glimpse.stop)
                    verdict = np.maximum(verdict, hasty)
                self._admit(channel, run, verdict, HOPELESS_ODDS)

    def decide(self, before_frame: float, settled_frames: int) -> None:
        """Sort the findings that start early enough into gaps and suspects."""
        cell = self._tape.cell_frames
        for odds, readings in self._jury.decide(before_frame / cell):
            if odds < SUSPECT_ODDS:
                continue
            confidence = round(1 / (1 + math.exp(-odds)), 4)
            is_sure = odds >= self._sure_odds
            for judged, channel, cause, spans in readings:
                hit = None if cause == "splice" else channel
                found = [
                    Finding(max(start, settled_frames), stop, cause, hit, confidence) for start, stop in spans
                ]
                if is_sure and judged.symptom == Symptom.ONSET:
                    self._growing.append(_Run(found[0], found[0].start + _LONGEST_ONSET_CELLS * cell))
                else:
                    (self.gaps if is_sure else self.suspects).extend(found)

    def follow(self) -> None:
        """Report what has come of each run that was judged before its end."""
        tape = self._tape
        growing = self._growing
        self._growing = []
        for piece, limit in growing:
            assert piece.channel is not None
            x = tape.samples[piece.channel, piece.stop - 1 - tape.origin : min(tape.end, limit - tape.origin)]
            stop = piece.stop - 1 + int(runs_of(x == x[0])[0, 1])
            if stop > piece.start:
                self.gaps.append(piece._replace(stop=stop))
            if stop == tape.origin + tape.end < limit:
                self._growing.append(_Run(piece._replace(start=stop, stop=stop), limit))

    def _judged(
        self, channel: int, candidates: list[Candidate], known: int
    ) -> list[tuple[Candidate, Singles]]:
        if not candidates:
            return []
        evidence = describe(self._tape.lanes[channel], candidates, [known] * len(candidates))
        return list(zip(candidates, verdicts(evidence), strict=True))

    def _admit(self, channel: int, candidate: Candidate, verdict: Singles, least_odds: float) -> None:
        """Hand the jury a candidate under the most telling of its names that is looked for."""
        tape = self._tape
        lane = tape.lanes[channel]
        cell = tape.cell_frames
        origin = tape.origin
        start, stop, symptom = candidate[:3]
        is_unfinished = symptom == Symptom.ONSET
        is_pause = is_unfinished and (not self._pace.is_live or stop - start > _LONGEST_ONSET_CELLS * cell)
        if is_pause or not verdict[DAMAGED] > least_odds:
            return
        if is_unfinished or not self._pace.hop:
            verdict[DAMAGED + 1 :] = 0  # there is no time to go back, nor a far side to look at
        floor = floor_db(lane.samples, start, stop)
        judged = Judged(
            (origin + start) / cell, (origin + stop) / cell, symptom, float(verdict[DAMAGED]), floor
        )
        for cause, spans in name(lane, candidate, verdict, self._format):
            if cause in self._kinds and (cause != "inserted" or self._all_stand_still(start, stop)):
                spans = [(origin + first, origin + min(last, tape.end)) for first, last in spans]
                self._jury.add(Reading(judged, channel, cause, spans))
                return

    def _all_stand_still(self, start: int, stop: int) -> bool:
        """Time can only have stood still in all channels at once. Chance may lengthen a run by a frame."""
        return not np.ptp(self._tape.samples[:, start + 1 : stop - 1], axis=1).any()


def _is_same(one: Candidate, other: Candidate, slack_frames: int) -> bool:
    return max(abs(one.start - other.start), abs(one.stop - other.stop)) <= 2 * slack_frames
