"""Turns the states of outgoing samples into one `Repair` per gap, and keeps the running totals."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._events import CAUSES, Gap, Outcome, Repair
from .._samples import Floats
from .timeline import BLENDED, LEFT, MENDED, REMOVED, Timeline

# A piece is a row for a run of one channel's samples. The columns from _BLENDED on add up.
_CHANNEL, _START, _STOP, _STATE, _CAUSE, _MODEL, _BLENDED, _GUESSES, _ERROR, _ENERGY = range(10)
_NO_PIECES = np.empty((0, 10))
# Sharing a target with a guess does not make a well determined gap one.
_GUESS_BELOW_SDR = 10.0


@dataclass(frozen=True)
class Counters:
    """Running totals. A gap counts once its last frame has left."""

    frames_in: int = 0
    frames_out: int = 0
    gaps: int = 0
    gap_frames: int = 0
    guessed_gaps: int = 0
    left_gaps: int = 0


def _first_of_groups(continues: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.concatenate([[True], ~continues]))


def _joined(pieces: Floats) -> Floats:
    """Join adjoining pieces of a channel. A cross-fade belongs to the gap before it, and ends it."""
    before, after = pieces[:-1], pieces[1:]
    before_state = np.where(before[:, _BLENDED] > 0, BLENDED, before[:, _STATE])
    firsts = _first_of_groups(
        (after[:, _CHANNEL] == before[:, _CHANNEL])
        & (after[:, _START] == before[:, _STOP])
        & ((after[:, _STATE] == before_state) | (after[:, _STATE] == BLENDED))
    )
    joined = pieces[firsts]
    joined[:, _STOP] = np.maximum.reduceat(pieces[:, _STOP], firsts)
    joined[:, _BLENDED:] = np.add.reduceat(pieces[:, _BLENDED:], firsts)
    return joined


class Ledger:
    def __init__(self) -> None:
        self.gaps = self.gap_frames = self.guessed_gaps = self.left_gaps = 0
        self._models: list[str] = []
        self._open = _NO_PIECES  # runs that reach the last frame sent, and may go on
        self._points: list[Gap] = []

    def model_code(self, name: str) -> int:
        if name not in self._models:
            self._models.append(name)
        return self._models.index(name)

    def open_since(self, default: int) -> int:
        """The first frame of any gap that has left in part, and is not reported yet."""
        return int(self._open[:, _START].min(initial=default))

    def note_point(self, gap: Gap) -> None:
        """A finding with no length, to be reported in its place."""
        self._points.append(gap)

    def record(
        self,
        timeline: Timeline,
        start: int,
        stop: int,
        on_repair: Callable[[Repair], object] | None,
        *,
        final: bool,
    ) -> None:
        """Account for frames `start` to `stop`, which are leaving."""
        pieces, repairs = self._open, []
        if start < timeline.touched_until:
            pieces = np.concatenate([pieces, self._samples_as_pieces(timeline, start, stop)])
        if len(pieces):
            pieces = _joined(pieces[np.argsort(pieces[:, _CHANNEL], kind="stable")])
            goes_on = (pieces[:, _STOP] == stop) & (not final)
            self._open = pieces[goes_on]
            if not goes_on.all():
                repairs = self._close(pieces[~goes_on], listed=on_repair is not None)
        if self._points:
            repairs += self._close_points(math.inf if final else stop, timeline.samples.shape[1])
            repairs.sort(key=lambda repair: repair.stop_frame + repair.crossfade_frames)
        if on_repair:
            for repair in repairs:
                on_repair(repair)

    def _samples_as_pieces(self, timeline: Timeline, start: int, stop: int) -> Floats:
        frames, channels = timeline.at(start, stop), timeline.state.shape[1]
        places = np.flatnonzero(timeline.state[frames].ravel() != 0)
        frame, channel = np.divmod(places, channels)
        state, notes = timeline.state[frames].take(places), timeline.notes[frames].take(places)
        pieces = np.zeros((10, len(places)))
        pieces[:_GUESSES] = (
            channel, start + frame, start + 1 + frame, state, notes["cause"], notes["model"], state == BLENDED
        )  # fmt: skip
        mended = state == MENDED
        error = timeline.variance[frames].take(places)
        if timeline.gains is not None:
            np.divide(error, timeline.gains[channel] ** 2, out=error, where=mended)
        np.copyto(pieces[_GUESSES], notes["guess"], where=mended)
        np.copyto(pieces[_ERROR], error, where=mended)
        np.square(
            timeline.format.to_float(timeline.samples[frames].take(places)), pieces[_ENERGY], where=mended
        )
        return pieces.T

    def _close(self, pieces: Floats, *, listed: bool) -> list[Repair]:
        """One gap for the channels that share a span."""
        keys = [_STATE, _BLENDED, _START, _STOP]
        pieces = pieces[np.lexsort(pieces[:, keys].T)]
        firsts = _first_of_groups((pieces[1:, keys] == pieces[:-1, keys]).all(axis=1))
        gaps = pieces[firsts]
        gaps[:, _GUESSES:] = np.add.reduceat(pieces[:, _GUESSES:], firsts)
        gaps[:, _STOP] -= gaps[:, _BLENDED]
        gaps[:, _GUESSES] *= gaps[:, _ENERGY] <= (_GUESS_BELOW_SDR - 1) * gaps[:, _ERROR]
        self.gaps += len(gaps)
        self.gap_frames += int(np.sum(gaps[:, _STOP] - gaps[:, _START]))
        self.guessed_gaps += int(np.count_nonzero(gaps[:, _GUESSES]))
        self.left_gaps += int(np.count_nonzero(gaps[:, _STATE] == LEFT))
        if not listed:
            return []
        channels, edges = pieces[:, _CHANNEL].astype(int).tolist(), [*firsts.tolist(), len(pieces)]
        return [
            self._repair(gap, tuple(channels[first:following]))
            for gap, first, following in zip(gaps.tolist(), edges, edges[1:], strict=False)
        ]

    def _repair(self, gap: list[float], channels: tuple[int, ...]) -> Repair:
        start, stop, cause = int(gap[_START]), int(gap[_STOP]), CAUSES[int(gap[_CAUSE])]
        if gap[_STATE] in (LEFT, REMOVED):
            return Repair(start, stop, channels, cause, "none", "left" if gap[_STATE] == LEFT else "removed")
        outcome: Outcome = "guess" if gap[_GUESSES] else "repaired"
        error_rms = math.sqrt(gap[_ERROR] / ((stop - start) * len(channels)))
        sdr_db = 10 * math.log10(1 + gap[_ENERGY] / gap[_ERROR]) if gap[_ERROR] > 0 else None
        model = self._models[int(gap[_MODEL])]
        return Repair(start, stop, channels, cause, model, outcome, error_rms, sdr_db, int(gap[_BLENDED]))

    def _close_points(self, before: float, channels: int) -> list[Repair]:
        due = [gap for gap in self._points if gap.stop_frame < before]
        self._points = [gap for gap in self._points if gap.stop_frame >= before]
        self.gaps += len(due)
        self.left_gaps += len(due)
        everywhere = tuple(range(channels))
        return [
            Repair(g.start_frame, g.stop_frame, g.channels or everywhere, g.cause, "none", "left")
            for g in due
        ]
