"""Finds a log's encoding, separator and heading, and samples its rows from start to end."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from itertools import islice
from typing import BinaryIO, NamedTuple

from .clocks import STAMP
from .numbers import is_number, says_no_value
from .records import NO_SEPARATOR, SPACES, Dialect, LogError, Record, bare, encoding_of

_SEPARATORS = ("\t", ";", "|", ",", NO_SEPARATOR, SPACES)
_HEAD_RECORDS = 400
_RUN_ROWS = 128
_MOST_RUNS = 16
_COMMENT = re.compile(r"\s*(?:#(?![A-Z]+(?:/[A0])?[!?]?$)|//|%|```)")


class Sample(NamedTuple):
    dialect: Dialect
    width: int
    headings: list[Record]  # the lines above the readings that have a cell for each column
    first_line: int  # of the readings
    runs: list[list[Record]]  # stretches of successive rows

    def column(self, index: int) -> list[str]:
        return [bare(row.cells[index]) for run in self.runs for row in run if index < len(row.cells)]


def is_value(text: str) -> bool:
    return is_number(text) or STAMP.fullmatch(text) is not None


def is_comment(record: Record) -> bool:
    return _COMMENT.match(record.cells[0]) is not None


def _with_values(head: Sequence[Record]) -> list[Record]:
    return [row for row in head if not is_comment(row) and any(is_value(bare(cell)) for cell in row.cells)]


def _usual_width(rows: Sequence[Record]) -> int:
    return Counter(len(row.cells) for row in rows).most_common(1)[0][0]


def _separator_fit(separator: str, head: Sequence[Record]) -> tuple[float, bool]:
    """The share of the digits that end up in numbers or times, and whether a heading has the rows' width."""
    rows = _with_values(head)
    if not rows or (_usual_width(rows) == 1 and separator != NO_SEPARATOR):
        return 0, False
    cells = [bare(cell) for row in head for cell in row.cells]
    digits = sum(map(str.isdigit, "".join(cells)))
    in_values = sum(map(str.isdigit, "".join(filter(is_value, cells))))
    above = [row for row in head if row.line < rows[0].line and any(map(bare, row.cells))]
    return round(in_values / digits, 1), not above or len(above[-1].cells) == _usual_width(rows)


def _dialect_and_head(file: BinaryIO) -> tuple[Dialect, list[Record]]:
    start = file.read(4096)
    if not start:
        raise LogError("it is empty")
    heads = {}
    faults = []
    for separator in _SEPARATORS:
        dialect = Dialect(encoding_of(start), separator)
        try:
            with closing(dialect.records(file)) as records:
                heads[dialect] = list(islice(records, _HEAD_RECORDS))
        except LogError as fault:  # a quote may be a stray one to this separator only
            faults.append(fault)
    fits = {dialect: _separator_fit(dialect.separator, head) for dialect, head in heads.items()}
    if not any(share for share, _ in fits.values()):
        raise faults[0] if faults else LogError("it holds no rows of numbers")
    best = max(fits, key=fits.__getitem__)
    return best, heads[best]


def _first_reading(head: Sequence[Record], width: int) -> Record:
    """The first row that has values, or marks for lost ones, in most of the columns that hold values."""
    rows = [
        (row, [bare(cell) for cell in row.cells]) for row in _with_values(head) if len(row.cells) >= width
    ]
    columns = [at for at in range(width) if 2 * sum(is_value(texts[at]) for _, texts in rows) >= len(rows)]
    for row, texts in rows:
        if 2 * sum(is_value(texts[at]) or says_no_value(texts[at]) for at in columns) > len(columns):
            return row
    raise LogError("it holds no rows of numbers")


def _spread_runs(dialect: Dialect, file: BinaryIO, first_line: int) -> list[list[Record]]:
    """Evenly spread, and the last one too. Their number is bounded, whatever the log's length."""
    rows = (row for row in dialect.records(file) if row.line >= first_line and not is_comment(row))
    runs: list[list[Record]] = []
    stride = 1
    last = None
    for number, run in enumerate(iter(lambda: list(islice(rows, _RUN_ROWS)), [])):
        last = run if number % stride else None
        if last is None:
            runs.append(run)
        if len(runs) > _MOST_RUNS:
            runs = runs[::2]
            stride = 2 * stride
    return [*runs, last] if last else runs


def sample_log(file: BinaryIO) -> Sample:
    dialect, head = _dialect_and_head(file)
    width = _usual_width(_with_values(head))
    first_line = _first_reading(head, width).line
    above = [row for row in head if row.line < first_line and not row.cells[0].lower().startswith("sep=")]
    # A separator at the end of each row may be absent from the heading, or only there.
    slack = dialect.separator not in (SPACES, NO_SEPARATOR) and width > 2
    headings = [row for row in above if abs(len(row.cells) - width) <= slack and any(map(bare, row.cells))]
    return Sample(dialect, width, headings, first_line, _spread_runs(dialect, file, first_line))
