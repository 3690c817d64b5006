"""Turns the states of outgoing samples into one `Repair` per gap, and keeps the running totals."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from burstmend.operators._events import CAUSES, Gap, Outcome, Repair
from burstmend.operators._samples import Floats, Mask

from .origins import Origins
from .timeline import BLENDED, LEFT, MENDED, REMOVED, Timeline

# A piece is a row for a run of one channel's samples. The columns from BLENDS on add up. ERROR is the
# expected squared error, and ENERGY is how much more than that silence would have.
CHANNEL, START, STOP, STATE, CAUSE, MODEL, BLENDS, SAMPLES, GUESSES, ERROR, ENERGY = range(COLUMNS := 11)
# Sharing a target with a guess does not make a well determined gap one.
_GUESS_BELOW_SDR = 10.0
# A fill whose expected error is within half a decibel of silence's is a guess, whatever its model says.
_USELESS_BELOW_SDR = 10**0.05

Listener = Callable[[Repair], object] | None


@dataclass(frozen=True)
class Counters:
    """Running totals. A gap counts once its last frame has left."""

    frames_in: int = 0
    frames_out: int = 0
    gaps: int = 0
    gap_frames: int = 0
    guessed_gaps: int = 0
    left_gaps: int = 0


def sample_pieces(timeline: Timeline, start: int, stop: int) -> Floats:
    """A piece for each sample of these frames that is not simply good."""
    frames = timeline.at(start, stop)
    places = np.flatnonzero(timeline.state[frames].ravel() != 0)
    frame, channel = np.divmod(places, timeline.state.shape[1])
    state, notes = timeline.state[frames].take(places), timeline.notes[frames].take(places)
    pieces, mended = np.zeros((COLUMNS, len(places))), state == MENDED
    pieces[CHANNEL], pieces[START], pieces[STOP] = channel, start + frame, start + 1 + frame
    pieces[STATE], pieces[CAUSE], pieces[MODEL] = state, notes["cause"], notes["model"]
    pieces[BLENDS], pieces[SAMPLES], pieces[GUESSES] = state == BLENDED, mended, notes["guess"] * mended
    np.copyto(pieces[ERROR], timeline.variance[frames].take(places), where=mended)
    np.copyto(pieces[ENERGY], timeline.benefit[frames].take(places), where=mended)
    if timeline.gains is not None:
        pieces[ERROR:] /= timeline.gains[channel] ** 2
    return pieces.T


def is_guess(gaps: Floats) -> Mask:
    energy = gaps[..., ENERGY]
    error = gaps[..., ERROR]
    is_doubted = (gaps[..., GUESSES] > 0) & (energy <= (_GUESS_BELOW_SDR - 1) * error)
    return is_doubted | (energy < (_USELESS_BELOW_SDR - 1) * error)


def as_repair(
    gap: Sequence[float], channels: tuple[int, ...], model: str, guess: bool, origins: Origins | None = None
) -> Repair:
    start = int(gap[START])
    stop = int(gap[STOP])
    cause = CAUSES[int(gap[CAUSE])]
    confidence = origins.confidence(start, channels[0], cause) if origins else None
    if gap[STATE] in (LEFT, REMOVED):
        outcome: Outcome = "left" if gap[STATE] == LEFT else "removed"
        return Repair(start, stop, channels, cause, "none", outcome, confidence=confidence)
    outcome = "guess" if guess else "repaired"
    error_rms = math.sqrt(gap[ERROR] / max(gap[SAMPLES], 1))
    # A guess's energy may be made up, and so says nothing of the signal's.
    sdr_db = 10 * math.log10(1 + gap[ENERGY] / gap[ERROR]) if gap[ERROR] > 0 and not guess else None
    source_frame = origins.source_frame(start) if origins else None
    blends = int(gap[BLENDS])
    return Repair(
        start, stop, channels, cause, model, outcome, error_rms, sdr_db, blends, confidence, source_frame
    )


def _first_of_groups(continues: Mask) -> np.ndarray:
    return np.flatnonzero(np.concatenate([[True], ~continues]))


def _joined(pieces: Floats) -> Floats:
    """Join adjoining pieces of a channel. A cross-fade belongs to the gap before it, and ends it."""
    before, after = pieces[:-1], pieces[1:]
    before_state = np.where(before[:, BLENDS] > 0, BLENDED, before[:, STATE])
    firsts = _first_of_groups(
        (after[:, CHANNEL] == before[:, CHANNEL])
        & (after[:, START] == before[:, STOP])
        & ((after[:, STATE] == before_state) | (after[:, STATE] == BLENDED))
    )
    joined = pieces[firsts]
    joined[:, STOP] = np.maximum.reduceat(pieces[:, STOP], firsts)
    joined[:, BLENDS:] = np.add.reduceat(pieces[:, BLENDS:], firsts)
    return joined


class Ledger:
    def __init__(self) -> None:
        self.gaps = self.gap_frames = self.guessed_gaps = self.left_gaps = 0
        self._open = np.empty((0, COLUMNS))  # runs that reach the last frame sent, and may go on
        self._points: list[Gap] = []

    @property
    def is_idle(self) -> bool:
        return not (len(self._open) or self._points)

    @property
    def open_from(self) -> float:
        """The first frame of the gaps that have begun to leave and are not yet reported."""
        return float(self._open[:, START].min(initial=math.inf))

    def note_point(self, gap: Gap) -> None:
        """A finding with no length, to be reported in its place."""
        self._points.append(gap)

    def record(self, timeline: Timeline, start: int, stop: int, on_repair: Listener, *, final: bool) -> None:
        """Account for frames `start` to `stop`, which are leaving."""
        pieces, repairs = self._open, []
        if start < timeline.touched_until and np.count_nonzero(timeline.state[timeline.at(start, stop)]):
            pieces = np.concatenate([pieces, sample_pieces(timeline, start, stop)])
        if len(pieces):
            pieces = _joined(pieces.take(np.argsort(pieces[:, CHANNEL], kind="stable"), axis=0))
            goes_on = (pieces[:, STOP] == stop) & (not final)
            self._open = pieces[goes_on]
            if not goes_on.all():
                repairs = self._close(pieces[~goes_on], timeline, listed=on_repair is not None)
        if self._points:
            repairs += self._close_points(math.inf if final else stop, timeline.samples.shape[1])
            repairs.sort(key=lambda repair: repair.stop_frame + repair.crossfade_frames)
        if on_repair:
            for repair in repairs:
                on_repair(repair)

    def _close(self, pieces: Floats, timeline: Timeline, *, listed: bool) -> list[Repair]:
        """One gap for the channels that share a span."""
        keys = pieces.T[[STATE, BLENDS, START, STOP]]
        order = np.lexsort(keys)
        pieces, keys = pieces.take(order, axis=0), keys.take(order, axis=1)
        firsts = _first_of_groups((keys[:, 1:] == keys[:, :-1]).all(axis=0))
        gaps = pieces[firsts]
        gaps[:, SAMPLES:] = np.add.reduceat(pieces[:, SAMPLES:], firsts)
        gaps[:, STOP] -= gaps[:, BLENDS]
        guesses = is_guess(gaps)
        self.gaps += len(gaps)
        self.gap_frames += int(np.sum(gaps[:, STOP] - gaps[:, START]))
        self.guessed_gaps += int(np.count_nonzero(guesses))
        self.left_gaps += int(np.count_nonzero(gaps[:, STATE] == LEFT))
        if not listed:
            return []
        channels, edges = pieces[:, CHANNEL].astype(int).tolist(), [*firsts.tolist(), len(pieces)]
        return [
            as_repair(
                gap,
                tuple(channels[first:following]),
                timeline.model_names[int(gap[MODEL])],
                guess,
                timeline.origins,
            )
            for gap, guess, first, following in zip(
                gaps.tolist(), guesses.tolist(), edges, edges[1:], strict=False
            )
        ]

    def _close_points(self, before: float, channels: int) -> list[Repair]:
        due = [gap for gap in self._points if gap.stop_frame < before]
        self._points = [gap for gap in self._points if gap.stop_frame >= before]
        self.gaps += len(due)
        self.left_gaps += len(due)
        everywhere = tuple(range(channels))
        return [
            Repair(
                g.start_frame,
                g.stop_frame,
                g.channels or everywhere,
                g.cause,
                "none",
                "left",
                confidence=g.confidence,
            )
            for g in due
        ]
