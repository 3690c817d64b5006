"""Audacity labels, CSV, and tables as R and pandas print them. A doubt about a column is an error."""

import re
from collections.abc import Iterator
from itertools import islice

from burstmend._files.text import ListError, quote

from . import limits
from .cells import (
    SEPARATORS,
    Record,
    counts_rows,
    is_skipped,
    leading_times,
    may_be_row_numbers,
    records,
    split,
    split_decimals_error,
)
from .columns import Columns, find_columns, join_qualifiers, role_of
from .rows import HEADER_ADVICE, Row
from .times import Time, is_time, is_whole

_TOTAL = re.compile("(?:grand |sub)?totals?:?|sum:?", re.IGNORECASE)
_AUDACITY_TIME = re.compile(r"\d+[.,]\d{6}")
_JUST_AFTER_A_SECOND = r"[.,]0\d*"  # less than 0.1 s


def _not_a_row_error(line: str, number: int) -> ListError:
    return ListError(f"expected a start and an end in seconds, not {quote(line)}", number)


def _which_columns_error(record: Record) -> ListError:
    question = f"which numbers in {quote(record.line)} are the start and the end?"
    return ListError(
        f"{question} Add a header with a name for every column, as in id,start,end", record.number
    )


class _Header:
    """A line that names the columns, and the reading of the rows below it."""

    def __init__(self, line: str, names: list[str], columns: Columns) -> None:
        self._line = line
        self._names = names
        self._columns = columns
        self._width = max(position for position, name in enumerate(names, 1) if name)
        self._last_needed = max(columns.start.position, columns.end.position)

    def has_times(self, cells: list[str]) -> bool:
        positions = (self._columns.start.position, self._columns.end.position)
        return len(cells) > self._last_needed and all(is_time(cells[position]) for position in positions)

    def rows(self, below: Iterator[Record]) -> Iterator[Row]:
        table = [record for record in below if self._is_entry(record)]
        for record in table:
            self._check_commas(record)
        skipped_cells = 1 if self._has_row_names(table) else 0
        for record in table:
            yield self._row(record, record.cells[skipped_cells:])

    def _is_entry(self, record: Record) -> bool:
        cells = record.cells
        if not cells or cells == self._names:
            return False
        if _TOTAL.fullmatch(cells[0]):
            if self._time_format(cells) == "":
                return False  # Audition gives every marker one
            return self.has_times(cells) or (self.has_times(cells[1:]) and len(cells) > self._width)
        # In a column of names, "#1" is a name and no comment.
        start = self._columns.start.position
        return not is_skipped(record.line) or (0 < start < len(cells) and is_time(cells[start]))

    def _time_format(self, cells: list[str]) -> str | None:
        position = self._columns.others.get("format")
        if position is None or "time" not in self._names[position].lower():
            return None
        return cells[position] if position < len(cells) else ""

    def _check_commas(self, record: Record) -> None:
        if record.separator == "," and len(record.cells) > len(self._names):
            first = min(self._columns.start.position, self._columns.end.position)
            if sum(cell.isdigit() for cell in record.cells[first : self._last_needed + 2]) >= 2:
                raise split_decimals_error(record)

    def _has_row_names(self, table: list[Record]) -> bool:
        """R and pandas start each row with a name or a number, for which the header has no column."""
        overfull = [row for row in table if self._is_overfull(row.cells)]
        if not overfull:
            return False
        if all(len(row.cells) > self._width and not any(row.cells[self._width + 1 :]) for row in table):
            first = table[0]
            is_printed = self._line.startswith(" ") and first.separator == " "
            is_only_first_quoted = re.match(r'"[^"]*"[\s,;]+[-+.\d]', first.line) is not None
            if not any(self.has_times(row.cells) for row in table):
                return True
            if may_be_row_numbers(table) and (is_printed or is_only_first_quoted or counts_rows(table)):
                return True
        if self._columns.start.position == 0 and not may_be_row_numbers(table):
            return False  # no row's number is a fraction, so the extra cells are at the end
        raise _which_columns_error(overfull[0])

    def _is_overfull(self, cells: list[str]) -> bool:
        """More cells than names, and not just a remark at the end."""
        extra = cells[self._width :]
        return bool(extra) and (self.has_times(cells[1:]) or any(map(is_time, extra)))

    def _row(self, record: Record, cells: list[str]) -> Row:
        columns = self._columns
        # Between spaces, an empty cell cannot be seen, and moves those after it.
        may_have_moved = record.separator == " " and len(cells) < self._width
        is_plain = all(role_of(name) for name in self._names) if may_have_moved else True
        if len(cells) <= self._last_needed or not is_plain:
            raise ListError(f"{quote(record.line)} has fewer columns than the header", record.number)
        others = {role: cells[position] for role, position in columns.others.items() if position < len(cells)}
        start = Time(record.number, cells[columns.start.position], columns.start.unit)
        end = Time(record.number, cells[columns.end.position], columns.end.unit)
        if (time_format := self._time_format(cells)) is not None:
            start = _in_audition_format(start, time_format)
            end = _in_audition_format(end, time_format)
        return Row(
            start,
            end,
            columns.end_is_length,
            label=others.get("label", ""),
            channels=others.get("channels", ""),
            may_be_total=bool(_TOTAL.fullmatch(record.cells[0])),
        )


def _in_audition_format(time: Time, time_format: str) -> Time:
    """Audition's column "Time Format" says "decimal" for seconds, and gives the rate for samples."""
    if time_format.lower() == "decimal":
        return time._replace(unit=time.unit or "seconds")
    if rate := re.fullmatch(r"([1-9]\d{0,9}) ?Hz", time_format, re.IGNORECASE):
        return time._replace(unit="frames", rate=int(rate[1]))
    raise ListError(f"the time format {quote(time_format)} is not read; use decimal or samples", time.place)


def _check_titles(titles: list[str], first_row: Record) -> None:
    """A mistyped first row, or a header with a meaning of its own, must not pass for a title."""
    separator = first_row.separator
    for number, line in enumerate(titles, 1):
        cells = [] if is_skipped(line) else split(line.strip(), separator)
        if any(map(is_time, cells[: 1 if separator == " " else 2])):
            raise _not_a_row_error(line, number)
        if separator != " " and sum(map(bool, cells)) == sum(map(bool, first_row.cells)):
            raise ListError(f"the header {quote(line)} is not understood; {HEADER_ADVICE}", number)


def _has_number_as_label(record: Record, *, may_be_numbered: bool) -> bool:
    """Whether a third number is surely the label's text, and not an end or a length."""
    start, end, third, *rest = record.cells
    if any(map(is_time, rest)) and record.separator != " ":
        return False
    if record.separator == "\t" and _AUDACITY_TIME.fullmatch(start) and _AUDACITY_TIME.fullmatch(end):
        return not _AUDACITY_TIME.fullmatch(third)
    return record.separator in "\t " and third.isdigit() and not may_be_numbered and not is_whole(end)


def _check_unnamed_columns(table: list[Record]) -> None:
    """The first two numbers need not be a gap: "1 1.5 1.52" starts with its row number."""
    may_be_numbered = may_be_row_numbers(table)
    is_counted = counts_rows(table)
    for record in table:
        start, end, *rest = record.cells
        if record.separator == "," and rest and all(cell.isdigit() for cell in record.cells[:3]):
            raise split_decimals_error(record)
        if rest and is_time(rest[0]):
            is_clear = _has_number_as_label(record, may_be_numbered=may_be_numbered)
        elif record.separator != " " and any(map(is_time, rest)):
            is_clear = not (may_be_numbered or is_whole(end))
        elif is_counted and start.isdigit():  # a gap each second, or a numbered list of moments?
            is_clear = re.fullmatch(start + _JUST_AFTER_A_SECOND, end) is not None
        else:
            is_clear = True
        if not is_clear:
            raise _which_columns_error(record)


def _rows_without_header(lines: list[str], first: int) -> Iterator[Row]:
    table = []
    for number, line in enumerate(lines[first:], first + 1):
        if not is_skipped(line):
            record = leading_times(line, number)
            if record is None:
                raise _not_a_row_error(line, number)
            table.append(record)
    _check_titles(lines[:first], table[0])
    _check_unnamed_columns(table)
    for number, _, separator, (start, end, *rest) in table:
        yield Row(Time(number, start), Time(number, end), label=separator.join(rest))


def _rows_under(lines: list[str], index: int) -> Iterator[Row] | None:
    """The rows below the line with this index, if it is a header."""
    line = lines[index]
    for separator in SEPARATORS:
        names = split(line.lstrip("# "), separator)
        if separator == " ":
            names = join_qualifiers(names)
        if not (columns := find_columns(names)):
            continue
        header = _Header(line, names, columns)
        first_row = next((row for row in islice(lines, index + 1, None) if not is_skipped(row)), "")
        if separator == " " and not all(map(role_of, names)):
            # A title such as "from start to end of take" has the right words too, but no column under each.
            cells = split(first_row, " ")
            if len(cells) < len(names) or not (header.has_times(cells) or header.has_times(cells[1:])):
                continue
        if line.startswith("#") and (record := leading_times(first_row)):
            separator = record.separator  # a comment may have been typed above rows of another kind
        return header.rows(records(lines, index + 1, separator))
    return None


def table_rows(text: str) -> Iterator[Row]:
    limits.check_rough_count(text, r"(?m)^(?![\\#])[^\n\d]*\d", spare=limits.MAX_TITLE_LINES)
    lines = text.split("\n")
    for number, line in enumerate(lines, 1):
        if len(line) > limits.MAX_LINE_CHARACTERS:
            raise ListError(f"longer than the limit of {limits.MAX_LINE_CHARACTERS} characters", number)
    filled = (index for index, line in enumerate(lines) if line.strip())
    for index in islice(filled, limits.MAX_TITLE_LINES):
        if leading_times(lines[index]):
            return _rows_without_header(lines, index)
        if rows := _rows_under(lines, index):
            return rows
    for number, line in enumerate(lines, 1):
        if not is_skipped(line):
            raise _not_a_row_error(line, number)
    return iter(())
