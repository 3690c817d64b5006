"""Writes a repaired log: each line as it was typed, but for the cells and rows that were put back."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from burstmend._files.atomic import atomic_output
from burstmend._files.problems import AnyPath
from burstmend._sound.containers import CONTAINERS
from burstmend.operators._errors import ParameterError
from burstmend.operators._samples import Floats

from .layout import Layout
from .numbers import is_number
from .reader import LogReader
from .records import NO_SEPARATOR, SPACES, bare
from .rows import Row


class _Writer:
    """Merges the repaired frames with the rows that the reader has queued."""

    def __init__(self, file: BinaryIO, layout: Layout, rows: deque[Row], mark_column: str | None) -> None:
        self._file = file
        self._layout = layout
        self._rows = rows
        self._mark_column = mark_column
        self._frame = 0
        self._previous: Row | None = None  # the last row that took a frame
        self._previous_values: list[float] = []
        self._previous_cells: list[str] = []

    def write(self, block: Floats) -> None:
        for values in block.tolist():
            self.write_frameless_rows()
            following = self._rows[0]
            if following.frame == self._frame:
                self._previous_cells = self._write_row(following, values)
                self._previous = self._rows.popleft()
                self._previous_values = values
            elif not following.is_after_long_jump and any(map(math.isfinite, values)):
                self._write_lost_row(following, values)
            self._frame += 1

    def write_frameless_rows(self) -> None:
        """Titles, comments and doubled rows that are next in line."""
        while self._rows and (self._rows[0].frame is None or self._rows[0].is_extra):
            row = self._rows.popleft()
            if row.is_extra:
                self._write_extra_row(row)
            elif row.number == self._layout.names_line:
                self._write_line(row.record.cells, self._mark_column, row.record.ending)
            else:
                mark = "" if row.number in self._layout.heading_lines else None
                self._write_line(row.record.cells, mark, row.record.ending)

    def _write_extra_row(self, row: Row) -> None:
        """It plays no part in the repair; only its lost cells are taken from the row that has its frame."""
        assert row.values is not None
        pairs = zip(row.values, self._previous_values, strict=True)
        self._write_row(row, [own if math.isfinite(own) else other for own, other in pairs])

    def _write_row(self, row: Row, values: list[float]) -> list[str]:
        assert row.values is not None
        cells = row.record.cells
        filled = 0
        if values != row.values or row.lacks_time:
            cells = cells.copy()
            for (at, style), typed, value in zip(
                self._layout.readings.items(), row.values, values, strict=True
            ):
                if value != typed and math.isfinite(value):
                    self._put(cells, at, style.write(value))
                    filled += 1
            if row.lacks_time:
                assert row.ticks is not None
                self._put_time(cells, row.ticks)
                filled += 1
        self._write_line(cells, str(filled), row.record.ending)
        return cells

    def _write_lost_row(self, following: Row, values: list[float]) -> None:
        """Text that is the same on both sides of the loss is carried across; other text is left empty."""
        previous = self._previous
        assert previous is not None and previous.frame is not None and following.frame is not None
        assert previous.ticks is not None and following.ticks is not None
        cells = [cell.lstrip("\ufeff") for cell in self._previous_cells]
        for at, cell in enumerate(cells):
            if at >= len(following.record.cells) or bare(cell) != bare(following.record.cells[at]):
                self._put(cells, at, "")
        for (at, style), value in zip(self._layout.readings.items(), values, strict=True):
            self._put(cells, at, style.write(value) if math.isfinite(value) else "")
        steps = self._frame - previous.frame
        all_steps = following.frame - previous.frame
        self._put_time(cells, previous.ticks + (following.ticks - previous.ticks) * steps // all_steps)
        self._write_line(cells, str(sum(map(math.isfinite, values))), previous.record.ending)

    def _put_time(self, cells: list[str], ticks: int) -> None:
        time = self._layout.time
        assert time is not None and self._previous is not None
        like = " ".join(bare(self._previous_cells[at]) for at in time.indices)
        text = time.clock.write(ticks, like)
        parts = [text]
        if len(time.indices) == 2:
            date_words = len(bare(self._previous_cells[time.indices[0]]).split(" "))
            *date, time_of_day = text.split(" ", date_words)
            parts = [" ".join(date), time_of_day]
        for at, part in zip(time.indices, parts, strict=True):
            self._put(cells, at, part)

    def _put(self, cells: list[str], at: int, content: str) -> None:
        """Set a cell, with the quotes and spaces that it has, or else those of the cell above."""
        is_spaced = self._layout.dialect.separator == SPACES
        cells += [" NaN" if is_spaced else ""] * (at + 1 - len(cells))
        model = cells[at]
        if not is_number(bare(model)) and at < len(self._previous_cells):
            model = self._previous_cells[at]
        mark = "\ufeff" if cells[at].startswith("\ufeff") else ""
        cells[at] = mark + self._layout.dialect.cell_like(model, content or ("NaN" if is_spaced else ""))

    def _write_line(self, cells: list[str], mark: str | None, ending: str) -> None:
        dialect = self._layout.dialect
        if self._mark_column is not None and mark is not None:
            if dialect.separator == SPACES:
                cells = [*cells, dialect.cell_like(" 0", mark)]
            elif dialect.separator == NO_SEPARATOR:
                cells = [cells[0] + (";" if self._layout.readings[0].mark == "," else ",") + mark]
            else:
                cells = [*cells, *[""] * (self._layout.width - len(cells)), dialect.cell_like("", mark)]
        self._file.write(dialect.encode(cells, ending))


@contextmanager
def log_writer(
    reader: LogReader, path: AnyPath, *, mark_column: str | None = None, overwrite: bool = False
) -> Iterator[Callable[[Floats], None]]:
    """A function that takes the reader's blocks once they are repaired. The file appears whole or not at all.

    `mark_column` names a new last column, which counts the cells that were filled in each row.
    """
    if Path(path).suffix.lower() in CONTAINERS:
        raise ParameterError(f"{reader.name} is a log, so its repair is one too, and cannot be {path}")
    if mark_column in reader.layout.names:
        raise ParameterError(f"{reader.name} has a column {mark_column!r} already")
    reader.unwritten = deque()
    with atomic_output(path, overwrite=overwrite) as file:
        writer = _Writer(file, reader.layout, reader.unwritten, mark_column)
        yield writer.write
        writer.write_frameless_rows()
