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
_COARSE_SHARE = 0.15  # of rows that differ from the one before, but not in their time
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
    """For times that are exact to well within a step."""

    step_ticks: float
    gain: float  # the share of a row's lateness that moves the grid: all of it for a clock that drifts

    def place(self, rows: Iterable[_Row]) -> Iterator[_Row]:
        """The same rows, with their frames."""
        frame = -1
        last_ticks: int | None = None
        last_lateness = 0.0  # of the last row that took a frame, in steps
        far_off: deque[bool] = deque(maxlen=_JUDGED_ROWS)
        for row, following in _with_look_ahead(_in_order(rows), _LOOK_AHEAD_ROWS):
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
                last_ticks = row.ticks
                last_lateness = (1 - self.gain) * lateness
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


def _longest_wait(tick: float, step: float) -> float:
    """Between two times of a coarse clock, with no row lost. One that is barely too slow may skip a tick."""
    return tick + max(0.5 * tick, 2.5 * step)


@dataclass(frozen=True)
class CoarseGrid:
    """For rows that share their times: the clock ticks too slowly, or they are stamped in batches."""

    step_ticks: float
    tick_steps: float  # from one time to the next that differs

    def place(self, rows: Iterable[_Row]) -> Iterator[_Row]:
        """Only a skipped tick shows a loss. Its size is how much later the rows after it run."""
        frame = -1
        count = max(round(4 * self.tick_steps), 8)
        recent: deque[int] = deque(maxlen=count)
        for row, following in _with_look_ahead(_in_order(rows), count - 1):
            if row.ticks is not None:
                if recent and self._is_skip(recent[-1], row.ticks):
                    lost = self._lost_rows(list(recent), row.ticks, following)
                    row.is_after_long_jump = lost > LONGEST_JUMP_FRAMES
                    frame += min(lost, LONGEST_JUMP_FRAMES)
                    recent.clear()
                recent.append(row.ticks)
                frame += 1
                row.frame = frame
            yield row

    def _is_skip(self, before: int, after: int) -> bool:
        return after - before > _longest_wait(self.tick_steps * self.step_ticks, self.step_ticks)

    def _lost_rows(self, before: list[int], ticks: int, following: Iterable[Timed]) -> int:
        after = [ticks]
        for row in following:
            if row.ticks is None or self._is_skip(after[-1], row.ticks):
                break
            after.append(row.ticks)
        between_middles = (sum(after) // len(after) - sum(before) // len(before)) / self.step_ticks
        lost = round(between_middles - (len(before) + len(after)) / 2)
        return (
            lost if lost > 0.75 * self.tick_steps else 0
        )  # else the rows were held up, and mostly caught up


def _steps(runs: Sequence[Sequence[Timed]]) -> np.ndarray:
    times = ([row.ticks for row in run if row.ticks is not None] for run in runs)
    return np.array(
        [float(after - before) for run in times for before, after in pairwise(run) if after >= before]
    )


def _coarse_grid(steps: np.ndarray, step_ticks: float | None) -> CoarseGrid | None:
    """None unless the ticks are even, as they are not for rows that come at random."""
    ticks = steps[steps > 0.25 * np.quantile(steps[steps > 0], 0.9, method="lower")]
    tick = float(np.median(ticks))
    if np.mean(np.abs(ticks / tick - 1) < 0.25) < 0.8:
        return None
    steady = steps[steps <= _longest_wait(tick, steps[steps <= 1.5 * tick].mean())]
    # Whole ticks only, since a log may start and end in the middle of one.
    edges = np.flatnonzero(steady > 0.5 * tick)
    if not step_ticks and len(edges) > 1:
        step_ticks = float(steady[edges[0] : edges[-1]].mean())
    return CoarseGrid(step_ticks, tick / step_ticks) if step_ticks else None


def grid_for(runs: Sequence[Sequence[Timed]], step_ticks: float | None = None) -> Grid | CoarseGrid:
    """`runs` are some stretches of successive rows. The step is measured, unless it is given."""
    steps = _steps(runs)
    if not np.any(steps > 0):
        if step_ticks is None:
            raise LogError("its time never advances, so it shows no rate")
        return Grid(step_ticks, 1.0)
    distinct = _steps([[row for row in run if not row.is_copy] for run in runs])
    is_shared = distinct < 0.1 * np.quantile(distinct[distinct > 0], 0.9, method="lower")
    if is_shared.mean() > _COARSE_SHARE and (coarse := _coarse_grid(steps, step_ticks)):
        return coarse
    steps = steps[steps > 0]
    step_ticks = step_ticks or _usual_step(steps)
    lateness = steps / step_ticks - np.maximum(np.rint(steps / step_ticks), 1)
    # Jitter makes a long step follow a short one; drift does not.
    is_jitter = lateness[1:] @ lateness[:-1] < -0.25 * (lateness @ lateness)
    return Grid(step_ticks, _JITTER_GAIN if is_jitter else 1.0)


def _in_order(rows: Iterable[_Row]) -> Iterator[_Row]:
    latest = None
    for row in rows:
        if row.ticks is not None:
            if latest is not None and row.ticks < latest:
                raise TimeError("the time runs backward", row.number)
            latest = row.ticks
        yield row


def _with_look_ahead(rows: Iterator[_Row], count: int) -> Iterator[tuple[_Row, deque[_Row]]]:
    ahead = deque(islice(rows, count))
    while ahead:
        ahead.extend(islice(rows, 1))
        yield ahead.popleft(), ahead
