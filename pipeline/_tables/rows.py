"""Turns a log's lines into rows, each with its readings and its frame in a regular stream."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from .clocks import DAY_S, TICKS
from .grid import Timed
from .layout import Layout, TimeColumn
from .numbers import says_no_value
from .records import LogError, Record, bare
from .sample import is_comment, is_value


@dataclass(slots=True, kw_only=True)
class Row(Timed):
    record: Record
    values: list[float] | None = None  # None for a line that holds no readings
    lacks_time: bool = False  # its cell is empty, and `ticks` is an estimate


def _values(record: Record, layout: Layout) -> list[float]:
    values = []
    for at, style in layout.readings.items():
        text = bare(record.cells[at]) if at < len(record.cells) else ""
        if (value := style.read(text)) is None:
            raise LogError(
                f"line {record.line}: {text!r} in {layout.names[at]!r} is no number; "
                "correct it, or empty the cell to have it repaired"
            )
        values.append(value)
    return values


def _is_aside(record: Record, layout: Layout) -> bool:
    """A title, a comment, or an empty line that cannot stand for an empty cell."""
    is_blank = len(record.cells) == 1 < layout.width and not bare(record.cells[0])
    return record.line < layout.first_line or is_comment(record) or is_blank


def _check_width(record: Record, layout: Layout) -> None:
    if len(record.cells) > layout.width and any(map(is_value, map(bare, record.cells[layout.width :]))):
        raise LogError(f"line {record.line} has {len(record.cells)} cells, and the others {layout.width}")


def _untimed_rows(records: Iterable[Record], layout: Layout) -> Iterator[Row]:
    """Each line is a frame. Lines with no number are lost frames, unless they are words or end the log."""
    frame = 0
    held: list[Row] = []
    for record in records:
        row = Row(record.line, None, record=record)
        held.append(row)
        if not _is_aside(record, layout):
            _check_width(record, layout)
            texts = [bare(record.cells[at]) for at in layout.readings if at < len(record.cells)]
            if any(map(is_value, texts)) or all(map(says_no_value, texts)):
                row.values = _values(record, layout)
                row.frame = frame
                frame += 1
            if row.values is not None and any(map(bare, record.cells)):
                yield from held
                held.clear()
    for row in held:
        yield Row(row.number, None, record=row.record)


def _give_times(held: list[Row], before: int, after: int, time: TimeColumn, layout: Layout) -> None:
    """Rows with an empty time cell are readings, if they just fill the room between their neighbours."""
    empty = [
        row for row in held if not _is_aside(row.record, layout) and says_no_value(time.text(row.record))
    ]
    if round((after - before) / time.grid.step_ticks) == len(empty) + 1:
        for number, row in enumerate(empty, 1):
            row.ticks = before + (after - before) * number // (len(empty) + 1)
            row.values = _values(row.record, layout)
            row.lacks_time = True


def _timed_rows(records: Iterable[Record], layout: Layout, time: TimeColumn) -> Iterator[Row]:
    previous: Row | None = None
    held: list[Row] = []  # lines with no time, since the previous row
    midnights = 0
    for record in records:
        ticks = None if _is_aside(record, layout) else time.clock.read(time.text(record))
        if ticks is None:
            held.append(Row(record.line, None, record=record))
            continue
        _check_width(record, layout)
        row = Row(
            record.line, ticks + midnights * DAY_S * TICKS, record=record, values=_values(record, layout)
        )
        if previous is not None:
            assert previous.ticks is not None and row.ticks is not None
            if time.clock.wraps_daily and previous.ticks - row.ticks > DAY_S * TICKS // 2:
                midnights += 1
                row.ticks += DAY_S * TICKS
            row.is_copy = record.cells == previous.record.cells
            if held:
                _give_times(held, previous.ticks, row.ticks, time, layout)
        yield from held
        held.clear()
        previous = row
        yield row
    yield from held


def read_rows(records: Iterable[Record], layout: Layout, warn: Callable[[str], None]) -> Iterator[Row]:
    if layout.time is None:
        yield from _untimed_rows(records, layout)
        return
    passed_over = 0
    first_passed_over = math.inf
    for row in layout.time.grid.place(_timed_rows(records, layout, layout.time)):
        if row.is_after_long_jump:
            warn(
                f"line {row.number}: the time jumps too far to fill; reports count the jump as a million rows"
            )
        is_untimed = row.ticks is None and not _is_aside(row.record, layout)
        if is_untimed and any(map(is_value, map(bare, row.record.cells))):
            passed_over += 1
            first_passed_over = min(first_passed_over, row.number)
        yield row
    if passed_over:
        warn(f"lines with no readable time, left as typed: {passed_over}, from line {first_passed_over}")
