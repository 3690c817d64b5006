"""Places rows on a regular grid by their times, which may jitter, repeat and jump."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise
from typing import TypeVar

import numpy as np

from .records import LogError

LONGEST_JUMP_FRAMES = 1_000_000  # a clock that is set after start-up jumps by decades
_LOOK_AHEAD_ROWS = 4
_JITTER_GAIN = 0.2
_FAR_OFF_STEPS = 0.3
_JUDGED_ROWS = 64
_MOST_FAR_OFF_ROWS = 20


class TimeError(LogError):
    """`row` is the one at fault, counted as the caller counts."""

    def __init__(self, message: str, row: int) -> None:
        super().__init__(message)
        self.row = row


@dataclass(slots=True)
class Timed:
    """A row with a time. `Grid.place` sets the rest."""

    number: int  # for messages
    ticks: int | None  # None for a line that is no reading
    is_copy: bool = False  # of the row before it
    frame: int | None = None
    is_extra: bool = False  # its frame belongs to an earlier row
    is_after_long_jump: bool = False


_Row = TypeVar("_Row", bound=Timed)


def _usual_step(steps: np.ndarray) -> float:
    step = float(np.median(steps))
    # Where most rows follow a loss, the median is a multiple of the true step.
    short = float(np.quantile(steps, 0.1, method="lower"))
    if short > step / 8 and np.mean(np.abs(steps / short - np.rint(steps / short)) < 0.1) > 0.95:
        step = short
    for _ in range(3):  # a mean undoes the rounding of times, as in 2, 3, 2, 3 ms
        near = steps[(steps > 0.45 * step) & (steps < 1.55 * step)]
        step = float(near.mean()) if len(near) else step
    return step


@dataclass(frozen=True)
class Grid:
    step_ticks: float
    gain: float  # the share of a row's lateness that moves the grid: all of it for a clock that drifts

    @classmethod
    def from_times(cls, runs: Sequence[Sequence[int]], step_ticks: float | None = None) -> "Grid":
        """`runs` are the times of some stretches of successive rows."""
        steps = np.array([float(after - before) for run in runs for before, after in pairwise(run)])
        steps = steps[steps > 0]
        if step_ticks is None:
            if not len(steps):
                raise LogError("its time never advances, so it shows no rate")
            step_ticks = _usual_step(steps)
        lateness = steps / step_ticks - np.maximum(np.rint(steps / step_ticks), 1)
        # Jitter makes a long step follow a short one; drift does not.
        is_jitter = lateness[1:] @ lateness[:-1] < -0.25 * (lateness @ lateness)
        return cls(step_ticks, _JITTER_GAIN if is_jitter else 1.0)

    def place(self, rows: Iterable[_Row]) -> Iterator[_Row]:
        """The same rows, with their frames."""
        frame = -1
        last_ticks: int | None = None
        last_lateness = 0.0  # of the last row that took a frame, in steps
        far_off: deque[bool] = deque(maxlen=_JUDGED_ROWS)
        for row, following in _with_look_ahead(_in_order(rows)):
            if row.ticks is None:
                yield row
                continue
            if last_ticks is None:
                lateness = 0.0
            else:
                lateness = (row.ticks - last_ticks) / self.step_ticks - 1 + last_lateness
            row.is_extra = row.is_copy or (lateness < -0.5 and self._is_surplus(row, following, lateness))
            if not row.is_extra:
                lost = self._lost_rows(row, following, lateness) if lateness > 0.5 else 0
                row.is_after_long_jump = lost > LONGEST_JUMP_FRAMES
                frame += 1 + min(lost, LONGEST_JUMP_FRAMES)
                lateness -= lost
                last_ticks, last_lateness = row.ticks, (1 - self.gain) * lateness
                if abs(lateness) > 0.5:  # a row that was merely late says nothing of the grid
                    last_lateness = lateness
            if not row.is_copy:
                far_off.append(abs(lateness) > _FAR_OFF_STEPS)
                if far_off[-1] and sum(far_off) > _MOST_FAR_OFF_ROWS:
                    raise TimeError("the times up to here are too irregular for a steady rate", row.number)
            row.frame = frame
            yield row

    def _latenesses(self, row: Timed, following: Iterable[Timed], lateness: float) -> list[float]:
        """Of this row and the next few, if no row were lost from here on."""
        assert row.ticks is not None
        times = [
            other.ticks - row.ticks for other in following if other.ticks is not None and not other.is_copy
        ]
        return [lateness + ticks / self.step_ticks - count for count, ticks in enumerate([0, *times])]

    def _lost_rows(self, row: Timed, following: Iterable[Timed], lateness: float) -> int:
        """A loss delays all later rows too, whereas the rows after a late one catch up."""
        latenesses = self._latenesses(row, following, lateness)
        lasting = [value for value in latenesses if value < min(latenesses) + 0.75]
        return max(min(round(sum(lasting) / len(lasting)), round(lateness + 0.25)), 0)

    def _is_surplus(self, row: Timed, following: Iterable[Timed], lateness: float) -> bool:
        """The rows after one too many are all a step early."""
        return max(self._latenesses(row, islice(following, 2), lateness)) < -0.5


def _in_order(rows: Iterable[_Row]) -> Iterator[_Row]:
    latest = None
    for row in rows:
        if row.ticks is not None:
            if latest is not None and row.ticks < latest:
                raise TimeError("the time runs backward", row.number)
            latest = row.ticks
        yield row


def _with_look_ahead(rows: Iterator[_Row]) -> Iterator[tuple[_Row, deque[_Row]]]:
    ahead = deque(islice(rows, _LOOK_AHEAD_ROWS))
    while ahead:
        ahead.extend(islice(rows, 1))
        yield ahead.popleft(), ahead
